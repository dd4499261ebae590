"""The ranks of simulation-based calibration (Talts et al. 2018), and their test.

Parameters are drawn from the prior, and data from them. If the model and the sampler are right,
each truth's rank among its posterior draws is uniform.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from mahamari.inference.problem import Fit
from mahamari.inference.target import generator
from mahamari.reporting import figures
from mahamari.store import RegionResult, Run, RunFolder
from mahamari.summary import diagnostics_of

THINNED = 199  # draws that a truth is ranked among; `ok` means twice as many effective ones
LEVEL = 0.01  # for all the quantities together


def ranked(
    fit: Fit, posterior: Mapping[str, np.ndarray], truth: Mapping[str, float], seed: int
) -> RegionResult:
    """Each rank as a share, jittered so that it is exactly uniform, ties and all."""
    result = RegionResult(fit.name, fit.status, fit.reason, diagnostics=diagnostics_of(fit))
    if fit.status != "ok":
        return result
    rng, rows = generator(seed, fit.name, "ranks"), []
    for quantity, every in posterior.items():
        draws = every.ravel()[np.linspace(0, every.size - 1, THINNED).astype(int)]
        if quantity in truth and np.ptp(draws) > 1e-9 * np.abs(draws).max():
            below, ties = (draws < truth[quantity]).sum(), (draws == truth[quantity]).sum()
            rank = (below + rng.uniform(0, ties + 1)) / (THINNED + 1)
            rows.append((quantity, truth[quantity], rank))
    result.tables["ranks"] = pd.DataFrame(rows, columns=["quantity", "truth", "rank"])
    return result


def finish(folder: RunFolder, names: Sequence[str], tested: list[str]) -> Run:
    folder.record(simulated=True, screen=["uniformity"])
    ranks = [t for name in names if (t := folder.load(name).tables.get("ranks")) is not None]
    left_out = len(names) - len(ranks)
    folder.note(f"{left_out} of {len(names)} fits did not converge, and are not ranked.")
    if ranks:
        _judge(folder, pd.concat(ranks), tested)
    return folder.finish(names)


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
