"""`mahamari calibrate`: simulation-based calibration of a dynamic model."""

from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from mahamari import calibration, simulation
from mahamari.data.errors import InputError
from mahamari.fitting import labels
from mahamari.fitting.plan import Case
from mahamari.fitting.sampling import fits
from mahamari.inference.problem import Fit
from mahamari.models.base import HEADLINE
from mahamari.store import Run, RunFolder


class Spec(simulation.Spec):
    n_regions: int = Field(100, ge=5, le=10_000)
    days: int = Field(63, ge=28, le=2000)
    population: float = Field(5e6, ge=10_000)
    fit_with: dict[str, Any] = Field(default_factory=dict)  # options that differ from the truth's
    quantities: list[str] | None = None  # to test; by default the headline ones


def run(spec: Spec, out: Path) -> Run:
    model = spec.dynamic_model()
    true_options = spec.example_options(from_prior=True).model_dump(exclude_none=True)
    options = spec.model_options(true_options | spec.fit_with, "fit_with")
    cases, truths = [], {}
    for region, truth, setup in simulation.regions(spec, from_prior=True):
        cases.append(case := Case.of(model, region, options))
        truths[region.name] = truth[truth["stratum"] == ""].set_index("quantity")["value"]
        if not spec.fit_with and repr(case.setups[-1].limits) != repr(setup.limits):
            raise InputError("These priors depend on the data. Fix them, as with the key nodes.")
        if unknown := set(spec.quantities or ()) - set(truths[region.name].index):
            raise InputError(f'Key "quantities": {spec.model} has no "{unknown.pop()}".')

    with RunFolder.open(out, spec) as folder:
        with closing(fits(folder, spec, cases)) as results:
            for case, fit in results:
                truth = truths[fit.name].to_dict()
                folder.save(calibration.ranked(fit, _quantities(case, fit), truth, spec.seed))
        return calibration.finish(folder, list(truths), spec.quantities or list(HEADLINE))


def _quantities(case: Case, fit: Fit) -> dict[str, np.ndarray]:
    setup = case.setups[fit.chosen]
    posterior = labels.parameters(setup, fit.posterior)
    return {
        quantity: np.moveaxis(posterior[site].values, (0, 1), (-2, -1))[index]
        for site, index, quantity, stratum in labels.elements(posterior, setup)
        if not stratum
    }
