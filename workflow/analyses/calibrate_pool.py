"""`mahamari calibrate pool`: simulation-based calibration of the hierarchical model.

The surveys are drawn from the equations of docs/pooling.md, with none of the model's own code.
"""

from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field
from scipy import stats

from mahamari import calibration
from mahamari.data.region import SIMULATED
from mahamari.inference import engine
from mahamari.inference.problem import Problem
from mahamari.inference.target import generator
from mahamari.models.pooling.design import Options, TauPrior
from mahamari.pooling import bayesian
from mahamari.pooling.evidence import EvidenceSpec, gather
from mahamari.spec import BaseSpec, check
from mahamari.store import Run, RunFolder

# The usual prior of the mean is centred on the data, and far too wide to draw IFRs from.
CENTRE, MEAN_SD = np.log(0.001), 0.7
TESTED, PEOPLE = 1000, 500_000
TAUS = {
    "half_normal": stats.halfnorm,
    "half_cauchy": stats.halfcauchy,
    "exponential": stats.expon,
    "uniform": stats.uniform,
}


class Spec(BaseSpec):
    model: Literal["pool"] = "pool"
    n_regions: int = Field(100, ge=5, le=10_000)  # tables of surveys
    surveys: int = Field(12, ge=4, le=1000)
    zones: int = Field(3, ge=2, le=100)
    effects: Literal["normal", "student_t"] = "normal"
    tau_prior: TauPrior = "half_normal"
    tau_scale: float = Field(0.5, gt=0, le=1)
    fit_with: dict[str, Any] = Field(default_factory=dict)  # options that differ from the truth's


def run(spec: Spec, out: Path) -> Run:
    true = spec.model_dump(include={"effects", "tau_prior", "tau_scale"}) | {"by": ["zone"]}
    options = check(Options, true | spec.fit_with, "fit_with")
    problems, truths = [], {}
    for name in (f"{SIMULATED} {number + 1}" for number in range(spec.n_regions)):
        table, truths[name] = _draw(spec, options.degrees, generator(spec.seed, name, "surveys"))
        problems.append(_problem(name, table, options))
    with RunFolder.open(out, spec) as folder:
        waiting = [problem for problem in problems if not folder.has(problem.name)]
        fits = engine.fit(waiting, spec.sampler, spec.seed, checkpoints=folder.checkpoints)
        with closing(fits):
            for fit in fits:
                draws = fit.posterior and {
                    "pooled": np.exp(fit.posterior["mean"]),
                    "tau2": fit.posterior["tau2"],
                    "first_study": np.exp(fit.posterior["theta"][..., 0]),
                }
                folder.save(calibration.ranked(fit, draws, truths[fit.name], spec.seed))
        return calibration.finish(folder, list(truths), ["pooled", "tau2", "first_study"])


def _draw(
    spec: Spec, degrees: float, rng: np.random.Generator
) -> tuple[pd.DataFrame, dict[str, float]]:
    """The first table that a user could pool. That depends on its data alone, so it is no bias."""
    zone = np.arange(spec.surveys) % spec.zones
    effect = stats.t(degrees) if spec.effects == "student_t" else stats.norm
    while True:
        mean = rng.normal(CENTRE, MEAN_SD)
        tau = TAUS[spec.tau_prior].rvs(scale=spec.tau_scale, size=2, random_state=rng)
        between, within = (effect.rvs(size=n, random_state=rng) for n in (spec.zones, len(zone)))
        ifr = np.exp(np.minimum(mean + tau[0] * between[zone] + tau[1] * within, 5))
        prevalence = rng.uniform(size=len(zone))
        positives, deaths = rng.binomial(TESTED, prevalence), rng.poisson(PEOPLE * prevalence * ifr)
        if ((deaths > 0) & (deaths < PEOPLE * positives / TESTED) & (positives < TESTED)).all():
            break
    table = pd.DataFrame({"study": [f"Survey {n + 1}" for n in range(len(zone))]}).assign(
        zone=[f"Zone {n + 1}" for n in zone], positives=positives, deaths=deaths
    )
    truth = {"pooled": np.exp(mean), "tau2": tau @ tau, "first_study": ifr[0]}
    return table.assign(tested=TESTED, population=PEOPLE), truth


def _problem(name: str, table: pd.DataFrame, options: Options) -> Problem:
    source = EvidenceSpec.of({"analysis": "pool", "inputs": [table]})
    evidence = gather(source, options.by, options.covariates)
    design = bayesian.design_of(evidence, "ifr1", options, use_counts=True)
    data = design.data._replace(centre=np.array(CENTRE), mean_sd=np.array(MEAN_SD))
    return bayesian.problem(name, replace(design, data=data))
