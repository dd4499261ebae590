"""python -m benchmarks.joint_exact OUT: two-stage pooling against one NUTS run over four states.

Both fit the preset joint-states, with two states' results in the fourth survey left out. So the
table also sets the predictions that come from pooling again against those of a true refit.
"""

import argparse
import logging
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro import handlers
from numpyro.infer.util import log_density

from mahamari import spec as specs
from mahamari.inference import compiled, engine, runtime
from mahamari.inference.density import Density
from mahamari.inference.mixing import mixing
from mahamari.inference.problem import Fit, Problem, Settings
from mahamari.joint.country import plan
from mahamari.joint.first_stage import fit_alone
from mahamari.joint.second_stage import Together
from mahamari.joint.spec import JointSpec
from mahamari.models.joint.gibbs import FREEDOM, SIZE
from mahamari.models.joint.hierarchy import Shared
from mahamari.models.joint.model import joint, region
from mahamari.models.joint.options import LOCAL, ZONE_SPREAD, Priors
from mahamari.models.joint.surveys import UNKNOWNS, log_fit
from mahamari.store import RunFolder

STATES, LEFT_OUT = ["Tamil Nadu", "Bihar", "Kerala", "Uttar Pradesh"], [2, 3]
COMPARED = ("attack_rate", "ifr2", "urf_cases", "urf_deaths")


class Everything(NamedTuple):
    regions: Any  # the regions' data, stacked
    shared: Shared
    same_zone: Any
    priors: Priors
    density: Density  # of one region, for its coordinates


def covariance_of_levels(data: Everything) -> jax.Array:
    """Of all regions' levels, end to end, with the country's and the zones' integrated out."""
    spread, count = data.priors.of_levels("spread"), len(data.same_zone)
    # Huang and Wand's prior, with the Wishart by Bartlett's decomposition.
    mixing_rate = numpyro.sample("mixing", dist.Gamma(0.5, spread**-2.0))
    diagonal = numpyro.sample("diagonal", dist.Chi2(FREEDOM + SIZE - 1.0 - np.arange(SIZE)))
    below = numpyro.sample("below", dist.Normal().expand([SIZE * (SIZE - 1) // 2]))
    root = jnp.diag(jnp.sqrt(diagonal)).at[np.tril_indices(SIZE, -1)].set(below)
    root /= jnp.sqrt(2 * FREEDOM * mixing_rate)[:, None]
    between = jnp.linalg.inv(root @ root.T) + np.diag(LOCAL**2)
    half_t = dist.FoldedDistribution(dist.StudentT(FREEDOM, 0, ZONE_SPREAD * spread))
    zones = jnp.diag(numpyro.sample("zone_sds", half_t) ** 2)
    country = np.kron(np.ones((count, count)), np.diag(data.priors.of_levels("sd") ** 2))
    return country + jnp.kron(data.same_zone, zones) + jnp.kron(np.eye(count), between)


def fully_joint(data: Everything) -> None:
    count, covariance = len(data.same_zone), covariance_of_levels(data)
    centre = np.tile(data.priors.centre, count)
    # A region's first coordinate is its peak, which is drawn off-centre to avoid a funnel.
    peak_root = jnp.linalg.cholesky(covariance[::SIZE, ::SIZE])
    peaks = centre[0] + peak_root @ numpyro.sample("peaks", dist.Normal().expand([count]))
    flat = dist.ImproperUniform(dist.constraints.real, (), (count, data.density.size - 1))
    positions = jnp.column_stack([peaks, numpyro.sample("others", flat)])

    def one(position: jax.Array, its_data: Any) -> tuple[jax.Array, dict[str, jax.Array]]:
        with handlers.block():
            total, trace = log_density(region, (its_data,), {}, data.density.unflatten(position))
        return total, {name: trace[name]["value"] for name in ("levels", "profiles", *COMPARED)}

    totals, sites = jax.vmap(one)(positions, data.regions)
    levels = dist.MultivariateNormal(centre, covariance).log_prob(sites["levels"].ravel())
    levels -= dist.MultivariateNormal(centre[::SIZE], scale_tril=peak_root).log_prob(peaks)
    shared = data.shared
    unknowns = numpyro.sample("unknowns", dist.Normal().expand([len(shared.logits), UNKNOWNS]))
    base, gain = shared.assays.response(unknowns)
    positive = base + (gain * sites["profiles"]).sum(-1)
    surveys = log_fit(positive.T, shared.logits[:, :-1], shared.scales[:, :-1])
    numpyro.factor("everything", totals.sum() + levels + surveys.sum())
    numpyro.deterministic("seroprevalence", positive[:, 0])
    for name in COMPARED:
        numpyro.deterministic(name, sites[name])


def guess(setups: list[Any], density: Density, rng: np.random.Generator) -> dict[str, np.ndarray]:
    guesses = [s.guess(rng) | {"log_immunity_days": s.data.immunity_prior[0]} for s in setups]
    rows = [[g.get(n, np.zeros(shape)) for n, shape in density.latent.items()] for g in guesses]
    return {"others": np.array([np.hstack(row)[1:] for row in rows])}


def compare(together: Together, exact: Fit) -> Iterator[dict[str, Any]]:
    for index, name in enumerate(together.names):
        staged = {quantity: together.site(index, quantity) for quantity in COMPARED}
        staged["seroprevalence"] = together.pooled.positive[..., 0, index]
        for quantity, two in staged.items():
            one = exact.posterior[quantity][..., index]
            row = {"region": name, "quantity": quantity, "left_out": index in LEFT_OUT}
            for label, draws in (("two_stage", two), ("one_run", one)):
                names = (f"{label}{end}" for end in ("", "_lo95", "_hi95"))
                row |= dict(zip(names, np.quantile(draws, [0.5, 0.025, 0.975]), strict=True))
            effective = min(together.worth(index), mixing(two).ess_bulk), mixing(one).ess_bulk
            gap = (np.log(two).mean() - np.log(one).mean()) / np.log(one).std()
            yield row | {
                "gap_in_sds": gap,
                "gap_in_errors": gap / np.sqrt(sum(1 / n for n in effective)),
                "sd_ratio": np.log(two).std() / np.log(one).std(),
            }


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.joint_exact", description=__doc__)
    parser.add_argument("out", type=Path)
    out = parser.parse_args().out
    logging.basicConfig(format="%(message)s")
    logging.getLogger("mahamari").setLevel(logging.DEBUG)
    runtime.configure()
    spec = JointSpec.of(specs.load("joint-states") | {"regions": STATES, "variants": {}})
    country = plan(spec).country
    shared = country.shared(STATES).without(columns=LEFT_OUT)
    with RunFolder.open(out, spec, spec.inputs()) as folder:
        first = fit_alone(folder, "alone", spec, country.cases)
    together = Together.of(country, first, 8 * spec.sweeps, spec.seed, shared)

    zones = [case.zone for case in country.cases]
    density, _ = Density.of(joint, country.cases[0].data)
    stacked = compiled.stack([case.data for case in country.cases])
    same_zone = np.equal.outer(zones, zones) * 1.0
    data = Everything(stacked, shared, same_zone, country.options.priors, density)
    start = partial(guess, [case.setups[0] for case in country.cases], density)
    problem = Problem("four states", fully_joint, data, (*COMPARED, "seroprevalence"), guess=start)
    (exact,) = engine.fit([problem], Settings(starts=3, warmup=400, draws=500), spec.seed)
    print(f"One run: {exact.status}, {exact.divergences} divergences. {exact.reason}")
    table = pd.DataFrame(compare(together, exact))
    table.to_csv(out / "two_stage_check.csv", index=False, float_format="%.4g")
    print(table.round(4).to_string(index=False))


if __name__ == "__main__":
    main()
