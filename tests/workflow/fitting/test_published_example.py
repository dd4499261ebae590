"""The R package's own example, against a Metropolis sampler on the same density."""

import json

import arviz
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpyro.infer.util import log_density

import mahamari


@pytest.mark.slow
def test_the_published_form_agrees_with_metropolis(archive, reference, tmp_path):
    example = json.loads((reference / "seirfansy_reference.json").read_text())[0]
    first = pd.Timestamp(example["first_day"])
    keys = {
        "regions": ["India"],
        "start": example["first_day"],
        "end": example["last_day"],
        "population": example["fixed"]["N"],
        "periods": [
            (first + pd.Timedelta(days=d - 1)).date() for d in example["period_first_day_1based"]
        ],
        "rates": {"alpha_u": example["fixed"]["alpha_u"]},
        "likelihood": "multinomial",
        "solver": "euler",
    }
    run = mahamari.fit("seirfansy", archive / "states.csv", out=tmp_path, **keys)
    assert run.diagnostics["status"].tolist() == ["ok"]
    posterior = arviz.from_netcdf(tmp_path / "posterior" / "India.nc")["posterior"]
    ours = np.concatenate([posterior["beta"], posterior["r"]], axis=-1).reshape(-1, 10)

    model = mahamari.numpyro_model("seirfansy", archive / "states.csv", **keys)

    def height(x):
        return log_density(model, (), {}, {"beta": x[:5], "r": x[5:]})[0]

    def step(state, noise):
        proposal = state[0] + noise[0]
        trial = (proposal, height(proposal))
        state = jax.tree.map(
            lambda a, b: jnp.where(trial[1] - state[1] > noise[1], a, b), trial, state
        )
        return state, state[0]

    rng, start = np.random.default_rng(0), np.r_[example["beta"], example["r"]]
    moves = rng.multivariate_normal(np.zeros(10), 0.5 * np.cov(ours.T), 60_000)
    noise = (moves, -rng.exponential(size=len(moves)))
    theirs = np.array(jax.lax.scan(step, (start, jnp.array(-np.inf)), noise)[1][20_000:])
    assert (abs(ours.mean(0) - theirs.mean(0)) < 0.2 * theirs.std(0)).all()
    np.testing.assert_allclose(ours.std(0), theirs.std(0), rtol=0.15)
