"""The total's true deaths and IFR beside other estimates of them."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mahamari.data.errors import InputError
from mahamari.data.tables import bundled
from mahamari.joint.evidence import ALL
from mahamari.reporting import figures
from mahamari.reporting.quantities import Glossary
from mahamari.store import Run

SHOWN = ("total_deaths", "ifr2")
COLUMNS = ["kind", "source", "until", "quantity", "estimate", "low", "high"]
OURS = "Joint model"


def others(runs: Sequence[Any], total: str) -> pd.DataFrame:
    """Other runs' results for the total, and for India the published ones."""
    if runs and total in ("", ALL):
        raise InputError(
            'Key "other_runs": they are set beside a named sum of all the regions. Name it with '
            'the key "total" and give no --regions, or use `mahamari compare`.'
        )
    rows = [row for run in runs for row in _of_run(run, total)]
    return pd.DataFrame([*rows, *(_published() if total == "India" else ())], columns=COLUMNS)


def _of_run(path: Any, total: str) -> Iterator[list[Any]]:
    if not isinstance(path, Path):
        raise InputError('Key "other_runs": give the folders of finished runs.')
    run = Run(path)
    if total not in run.diagnostics.query("status == 'ok'")["region"].tolist():
        raise InputError(f'Key "other_runs": {path} has no result for "{total}" that is ok.')
    rows = run.summary[(run.summary["region"] == total) & (run.summary["stratum"] == "")]
    source = f"{run.spec.get('model', run.spec['analysis'])}, fitted here"
    for row in rows[rows["quantity"].isin(SHOWN)].itertuples():
        until = run.spec.get("end") or ""
        yield ["Other dynamic models", source, until, row.quantity, row.median, row.lo95, row.hi95]


def _published() -> Iterator[list[Any]]:
    fansy = bundled("seirfansy_waves").query("place == 'India' and wave == 'combined'").iloc[0]
    deaths = fansy["total_deaths_predicted"]
    for quantity, value in zip(
        SHOWN, (deaths, deaths / fansy["total_cases_predicted"]), strict=True
    ):
        yield ["Other dynamic models", "seirfansy, as published", fansy["end"], quantity, value]
    for row in (
        bundled("excess_deaths").query("place == 'India' and wave == 'combined'").itertuples()
    ):
        low, high = 1000 * row.excess_deaths_low_thousand, 1000 * row.excess_deaths_high_thousand
        yield ["Excess deaths", row.study, row.end, "total_deaths", (low + high) / 2, low, high]
    for row in (
        bundled("pooled_published").query("place == 'India' and measure != 'IFR1'").itertuples()
    ):
        source = f"Zimmermann 2021, {row.measure.removeprefix('IFR2_')} undercount"
        limits = np.array([row.ifr_pct, row.lo_pct, row.hi_pct]) / 100
        yield ["Pooled surveys", source, "", "ifr2", *limits]


def table(
    summary: pd.DataFrame, waves: dict[str, Any], end: Any, rest: pd.DataFrame
) -> pd.DataFrame:
    """Ours over all days and, for models that stop earlier, in the first wave."""
    until = {"": f"{end:%Y-%m-%d}"}
    if len(waves) > 1:
        first, second = list(waves)[:2]
        until[first] = f"{pd.Timestamp(waves[second]) - pd.Timedelta(days=1):%Y-%m-%d}"
    rows = summary[summary["quantity"].isin(SHOWN) & summary["stratum"].isin(until)]
    ours = [
        [OURS, "joint", until[row.stratum], row.quantity, row.median, row.lo95, row.hi95]
        for row in rows.itertuples()
    ]
    both = pd.concat([pd.DataFrame(ours, columns=COLUMNS), rest], ignore_index=True)
    return both.sort_values("quantity", ascending=False, kind="stable")


def figure(rows: pd.DataFrame) -> Figure:
    months = pd.to_datetime(rows["until"], errors="coerce").dt.strftime(", to %b %Y").fillna("")
    names = {"kind": "group", "estimate": "median", "low": "lo95", "high": "hi95"}
    rows = rows.assign(label=rows["source"] + months).rename(columns=names)
    drawn = Figure(
        figsize=(11, 1.4 + 0.28 * rows["quantity"].value_counts().max()), layout="constrained"
    )
    for axes, name in zip(drawn.subplots(1, 2), SHOWN, strict=True):
        quantity, chosen = Glossary({})[name], rows[rows["quantity"] == name]
        figures.draw_forest(
            axes, chosen, quantity.label, False, quantity.percent, list(rows["group"].unique())
        )
        axes.set_xlim(left=0)
    figures.legend(drawn)
    return drawn
