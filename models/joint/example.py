"""A plausible epidemic, for `mahamari simulate joint`."""

from typing import Any

import numpy as np
from scipy.special import expit, log_expit

from mahamari.models.joint.prepare import Data


def example(data: Data, rng: np.random.Generator) -> dict[str, Any]:
    """One wave that grows from the first report, with about the levels that the prior gives."""
    peak, ascertainment, ifr, reporting, immunity = data.draw_levels(rng)
    grid, population = data.grid, data.people.sum()
    first = np.argmax(data.cases.fitted)
    lag = data.case_delay @ np.arange(len(data.case_delay))
    start, top = first - lag, first + rng.uniform(0.4, 0.6) * (data.days.sum() - first)
    bump = 1 - ((grid.day - top) / (top - start)) ** 2
    heights = np.linspace(0.3, 8, 200)
    curves = np.log(data.cases.counts[first] / population) + heights[:, None] * bump
    wanted = np.exp(ascertainment) * expit(peak)
    curve = curves[np.argmin(np.abs(np.log(np.exp(curves) @ grid.width / wanted)))]

    drift = data.standard_ifr.root @ rng.normal(size=grid.slow.shape[1] - 1)
    cfr = ifr + log_expit(reporting) - np.log(np.exp(curve) @ grid.width / expit(peak))
    return {
        "case_curve": np.linalg.lstsq(grid.fast, curve)[0],
        "cfr_curve": cfr + drift,
        "free_levels": [peak, reporting, immunity],
    }
