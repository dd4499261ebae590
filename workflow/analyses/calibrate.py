"""`mahamari calibrate`: simulation-based calibration (Talts et al. 2018).

Parameters are drawn from the prior, and data from them. If the model and the sampler are right,
each truth's rank among its posterior draws is uniform.
"""

from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from pydantic import Field
from scipy import stats

from mahamari import simulation
from mahamari.data.errors import InputError
from mahamari.fitting import labels
from mahamari.fitting.plan import Case
from mahamari.fitting.sampling import fits
from mahamari.inference.problem import Fit
from mahamari.inference.target import generator
from mahamari.models.base import HEADLINE
from mahamari.reporting import figures
from mahamari.store import RegionResult, Run, RunFolder
from mahamari.summary import diagnostics_of

THINNED = 199  # draws that a truth is ranked among; `ok` means twice as many effective ones
LEVEL = 0.01  # for all the quantities together


class Spec(simulation.Spec):
    n_regions: int = Field(100, ge=5, le=10_000)
    days: int = Field(63, ge=28, le=2000)
    population: float = Field(5e6, ge=10_000)
    fit_with: dict[str, Any] = Field(default_factory=dict)  # options that differ from the truth's
    quantities: list[str] | None = None  # to test; by default the headline ones


def run(spec: Spec, out: Path) -> Run:
    model = spec.dynamic_model()
    true_options = spec.example_options().model_dump(exclude_none=True)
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
        folder.record(simulated=True, screen=["uniformity"])
        with closing(fits(folder, spec, cases)) as results:
            for case, fit in results:
                result = RegionResult(
                    fit.name, fit.status, fit.reason, diagnostics=diagnostics_of(fit)
                )
                if fit.status == "ok":
                    result.tables["ranks"] = _ranks(case, fit, truths[fit.name], spec.seed)
                folder.save(result)
        ranked = [t for name in truths if (t := folder.load(name).tables.get("ranks")) is not None]
        left_out = len(truths) - len(ranked)
        folder.note(f"{left_out} of {len(truths)} fits did not converge, and are not ranked.")
        if ranked:
            _judge(folder, pd.concat(ranked), spec.quantities or list(HEADLINE))
        return folder.finish(truths)


def _ranks(case: Case, fit: Fit, truth: pd.Series, seed: int) -> pd.DataFrame:
    """Each rank as a share, jittered so that it is exactly uniform, ties and all."""
    setup, rng = case.setups[fit.chosen], generator(seed, fit.name, "ranks")
    posterior, rows = labels.parameters(setup, fit.posterior), []
    for site, index, quantity, stratum in labels.elements(posterior, setup):
        draws = np.moveaxis(posterior[site].values, (0, 1), (-2, -1))[index].ravel()
        draws = draws[np.linspace(0, len(draws) - 1, THINNED).astype(int)]
        if not stratum and quantity in truth and np.ptp(draws) > 1e-9 * np.abs(draws).max():
            below, ties = (draws < truth[quantity]).sum(), (draws == truth[quantity]).sum()
            rows.append(
                (quantity, truth[quantity], (below + rng.uniform(0, ties + 1)) / (THINNED + 1))
            )
    return pd.DataFrame(rows, columns=["quantity", "truth", "rank"])


def uniformity(ranks: pd.DataFrame, tested: list[str]) -> pd.DataFrame:
    """Kolmogorov-Smirnov tests of the ranks, and of their distance from the middle.

    The first finds a bias, and the second intervals that are too narrow or too wide.
    """
    rows = []
    for quantity, group in ranks.groupby("quantity", sort=False):
        both = (group["rank"], np.abs(2 * group["rank"] - 1))
        p_value = min(1, 2 * min(stats.kstest(values, "uniform").pvalue for values in both))
        rows.append((quantity, len(group), (both[1] < 0.95).mean(), p_value, quantity in tested))
    table = pd.DataFrame(rows, columns=["quantity", "fits", "coverage_95", "p_value", "tested"])
    table["passes"] = table["p_value"] > LEVEL / max(table["tested"].sum(), 1)
    return table.sort_values("tested", ascending=False, kind="stable")


def _judge(folder: RunFolder, ranks: pd.DataFrame, tested: list[str]) -> None:
    table = uniformity(ranks, tested)
    judged = table[table["tested"]]
    failing = judged.loc[~judged["passes"], "quantity"].tolist()
    folder.record(failed=bool(failing) or judged.empty)
    if judged.empty:
        folder.note(
            "None of the quantities to test varies in the posterior. Name some with quantities."
        )
    else:
        verdict = f"fails for {', '.join(failing)}" if failing else "passes"
        folder.note(f"The test of uniform ranks, at a level of {LEVEL:.0%} in all, {verdict}.")
    folder.table("uniformity", table, title="Uniformity of the ranks")
    caption = "The excess of each rank's cumulative share over the uniform, with a 99% band."
    folder.figure(
        "ranks",
        _plot(ranks, table["quantity"].tolist()[:12]),
        title="Ranks (simulated data)",
        caption=caption,
    )


def _plot(ranks: pd.DataFrame, quantities: list[str]) -> Figure:
    figure, panels = figures.grid(len(quantities), height=2.0)
    for axes, quantity in zip(panels, quantities, strict=True):
        values = np.sort(ranks.loc[ranks["quantity"] == quantity, "rank"])
        limit = stats.kstwo.ppf(0.99, len(values))
        axes.axhspan(-limit, limit, color=figures.GRID)
        axes.plot(
            values, (np.arange(len(values)) + 0.5) / len(values) - values, color=figures.colour(0)
        )
        axes.set_title(figures.plain(quantity), loc="left", fontsize=10)
        axes.set_xlim(0, 1)
        figures.style(axes, grid="y")
    figure.supxlabel("Rank of the truth among the draws (simulated data)", fontsize=10)
    return figure
