"""Fitting again the regions whose pooled weight falls on few draws."""

import numpy as np
import pandas as pd

from mahamari.inference.convergence import MIN_ESS
from mahamari.joint import second_stage
from mahamari.joint.country import plan
from mahamari.joint.first_stage import Alone
from mahamari.joint.spec import JointSpec
from mahamari.models.base import HEADLINE
from mahamari.models.joint.options import LEVELS, Normal
from mahamari.store import RegionResult

DAYS = pd.date_range("2020-03-01", "2020-09-30")
REPORTS = pd.DataFrame({"region": "A", "date": DAYS, "cases": 50, "deaths": 1, "population": 1e6})
DRAWS = 4000


def unseen(case, rng):
    """The first stage of a region whose data say nothing: draws of its prior."""
    levels = rng.multivariate_normal(*case.prior, DRAWS)
    others = {name: rng.uniform(1, 2, DRAWS) for name in (*HEADLINE, *second_stage.COUNTS)}
    result = RegionResult(case.name, diagnostics={"gradients": 1, "seconds": 1})
    result.summary = pd.DataFrame({"quantity": LEVELS, "ess_bulk": DRAWS})
    return Alone(
        case, result, {"levels": levels, **dict(zip(LEVELS, levels.T, strict=True)), **others}
    )


def test_refits_move_nearer_until_enough_draws_count(monkeypatch):
    spec = JointSpec.of({"analysis": "joint", "files": [REPORTS], "pooling": "none"})
    country, rng = plan(spec).country, np.random.default_rng(0)
    monkeypatch.setattr(
        second_stage,
        "fit_alone",
        lambda folder, part, spec, cases, more: {case.name: unseen(case, rng) for case in cases},
    )
    truth = country.options.priors.alone
    sd = np.sqrt(truth.covariance.diagonal())
    astray = unseen(country.cases[0].under(Normal(truth.mean + sd, truth.covariance / 2)), rng)
    assert second_stage.Together.of(country, {"A": astray}, 2000, 0).worth(0) < MIN_ESS / 4

    together = second_stage.pool_until_converged(None, spec, country, {"A": astray})
    assert not together.faults(0) and together.regions[0].result.diagnostics["gradients"] > 1
    scores = (together.site(0, "levels").reshape(-1, 4) - truth.mean) / sd
    np.testing.assert_allclose(scores.mean(0), 0, atol=0.15)
    np.testing.assert_allclose(scores.std(0), 1, atol=0.1)
