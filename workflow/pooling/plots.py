"""Forest, funnel and shrinkage plots, from the tables `studies` and `pooled` of one measure."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mahamari.models.pooling.classical import Z95
from mahamari.reporting.figures import COLOURS, number_ticks, style

OWN, POOLED, SHRUNKEN = COLOURS[5], COLOURS[1], COLOURS[0]
MAX_LABELS = 80


def forest(studies: pd.DataFrame, pooled: pd.DataFrame, measure: str) -> Figure:
    studies = studies.sort_values("estimate", ascending=False)
    labels = [f"{group} (k = {k})" for group, k in zip(pooled["group"], pooled["k"], strict=True)]
    named = list(studies["study"]) if len(studies) <= MAX_LABELS else []
    figure, axes = listing([*named, "", *labels[1:MAX_LABELS], labels[0]])
    if named:
        intervals(axes, np.arange(len(named)), studies, color=OWN, marker="s", label="Study")
    rows = pd.concat([pooled.iloc[1:MAX_LABELS], pooled.iloc[:1]])
    at, whole = len(named) + 1 + np.arange(len(rows)), pooled.iloc[0]
    predictions(axes, at[-1:], pooled.iloc[:1])
    intervals(axes, at, rows, color=POOLED, marker="D", label="Pooled")
    axes.axvline(whole["estimate"], color=POOLED, linewidth=0.6, linestyle=":")
    return finish(figure, measure)


def funnel(studies: pd.DataFrame, pooled: pd.DataFrame, measure: str) -> Figure:
    figure = Figure(figsize=(6.5, 4), layout="constrained")
    axes = figure.subplots()
    whole, se = pooled.iloc[0], np.linspace(0, 1.1 * studies["sei"].max(), 50)
    tau2 = np.nan_to_num(whole.get("tau2", 0.0))
    for variance, alpha, label in ((tau2, 0.1, "with tau"), (0.0, 0.2, "by chance alone")):
        half = np.outer([-Z95, Z95], np.sqrt(se**2 + variance))
        ends = whole["estimate"] + half if measure == "yi" else whole["estimate"] * np.exp(half)
        axes.fill_betweenx(
            se, *ends, color=SHRUNKEN, alpha=alpha, linewidth=0, label=f"95% {label}"
        )
    axes.axvline(whole["estimate"], color=POOLED, linewidth=0.8)
    axes.plot(studies["estimate"], studies["sei"], "o", color=OWN, markersize=4, clip_on=False)
    axes.set(ylim=(se[-1], 0), ylabel="Standard error" + " of the log" * (measure != "yi"))
    return finish(figure, measure)


def shrinkage(studies: pd.DataFrame, pooled: pd.DataFrame, measure: str) -> Figure:
    moved = studies["shrunken"] - studies["estimate"]
    moved = moved if measure == "yi" else np.log1p(moved / studies["estimate"])
    studies = studies.loc[moved.abs().nlargest(MAX_LABELS).index]
    studies = studies.sort_values("estimate", ascending=False)
    figure, axes = listing(list(studies["study"]))
    at = np.arange(len(studies))
    intervals(axes, at - 0.17, studies, color=OWN, marker="s", label="On its own")
    shrunken = studies[["shrunken", "shrunken_lo95", "shrunken_hi95"]]
    shrunken = shrunken.set_axis(["estimate", "lo95", "hi95"], axis=1)
    intervals(axes, at + 0.17, shrunken, color=SHRUNKEN, marker="o", label="Shrunken")
    axes.axvline(pooled["estimate"].iloc[0], color=POOLED, linewidth=0.8, label="Pooled")
    return finish(figure, measure)


PLOTS = {
    "forest": (forest, f"Estimates and 95% intervals. Studies are drawn up to {MAX_LABELS}."),
    "funnel": (funnel, "Precise studies are at the top. Without bias the points are symmetric."),
    "shrinkage": (shrinkage, f"How far pooling moves each study (at most {MAX_LABELS})."),
}


def listing(labels: Sequence[str], row_height: float = 0.22) -> tuple[Figure, Axes]:
    """Axes with a labelled row each, the first at the top."""
    figure = Figure(figsize=(8, 1.3 + row_height * len(labels)), layout="constrained")
    axes = figure.subplots()
    short = [label if len(label) <= 60 else label[:59] + "…" for label in labels]
    axes.set_yticks(range(len(labels)), short, fontsize=8, parse_math=False)
    axes.tick_params(axis="y", length=0)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    return figure, axes


def intervals(
    axes: Axes, at: np.ndarray, rows: pd.DataFrame, color: str, marker: str, label: str
) -> None:
    axes.hlines(at, rows["lo95"], rows["hi95"], color=color, linewidth=1.2)
    axes.plot(rows["estimate"], at, marker, color=color, markersize=4, label=label)


def predictions(axes: Axes, at: np.ndarray, rows: pd.DataFrame) -> None:
    if "predicted_lo95" in rows and rows["predicted_lo95"].notna().any():
        ends = rows["predicted_lo95"], rows["predicted_hi95"]
        axes.hlines(at, *ends, color=POOLED, alpha=0.25, linewidth=6, label="A new place")


def scale(axes: Axes, measure: str) -> None:
    """The horizontal axis. Call this last, since its ticks depend on what was drawn."""
    axes.set_xlabel("yi" if measure == "yi" else measure.upper())
    style(axes, grid="x")
    if measure != "yi":
        axes.set_xscale("log")
        number_ticks(axes.xaxis, percent=True)


def finish(figure: Figure, measure: str) -> Figure:
    scale(figure.axes[0], measure)
    figure.legend(loc="outside upper right", ncols=4, frameon=False)
    return figure
