"""Putting the page together, one region in memory at a time."""

import base64
import hashlib
import json
from collections.abc import Iterator
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd
from jinja2 import Environment, StrictUndefined, Template

from mahamari.reporting import charts, tables, verdict
from mahamari.reporting.estimates import Estimates
from mahamari.reporting.quantities import count
from mahamari.store import Run, atomic
from mahamari.store.manifest import settings

MANY = 60  # regions; beyond it, each gets thinner curves and shorter tables
_MOST_ROWS = 1000
_DRAWN = {"prior_posterior": charts.prior_against_posterior, "densities": charts.by_run}
_ABOUT = {
    "modes": ("Modes", "Separate explanations of the data. The estimates weigh those kept."),
    "loo": ("Leave-one-out ranking", "A higher elpd is better."),
    "windows": ("Number of windows", "The evidence for each candidate. Higher is better."),
}


def write(run: Run | str | Path) -> Path:
    """Write a run's report.html from its folder alone, and return its path."""
    run = Run(run.path if isinstance(run, Run) else run)
    estimates = Estimates(run)
    script = _asset("charts.js") + _asset("page.js")
    rankings = list(charts.rankings(estimates))
    page = _template().generate(
        run=run,
        title=run.spec.get("title") or run.path.resolve().name,
        is_simulated=run.is_simulated,
        answer=verdict.answer(estimates),
        trust=verdict.trust(estimates),
        parts=list(_parts(run)),
        rankings=rankings and charts.pack(rankings),
        overview=tables.of_regions(estimates),
        figures=_figures(run),
        tables=list(_tables(estimates)),
        regions=_regions(estimates),
        is_thinned=len(run.regions) > MANY,
        settings={k: json.dumps(v, ensure_ascii=False) for k, v in settings(run.spec).items()},
        count=count,
        style=_asset("page.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    path = run.path / "report.html"
    with atomic(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
        stream.writelines(page)
    return path


def _regions(estimates: Estimates) -> Iterator[dict[str, Any]]:
    run, glossary = estimates.run, estimates.glossary
    points, most = (80, 50) if len(run.regions) > MANY else (2000, _MOST_ROWS)
    summaries, notes = _ByRegion(estimates.rows), _ByRegion(run.notes)
    changes, held_out = _ByRegion(run.adjustments), _ByRegion(run.validation)
    own_tables = {
        name: _ByRegion(run.table(name))
        for name, about in run.manifest["tables"].items()
        if about["by_region"] and name != "truth"
    }
    trajectories = run.iter_trajectories()  # in the order of diagnostics.csv
    upcoming = next(trajectories, None)
    for row in run.diagnostics.to_dict("records"):
        region, daily = row["region"], None
        if upcoming is not None and upcoming[0] == region:
            daily, upcoming = upcoming[1], next(trajectories, None)
        summary, said, changed = summaries.get(region), notes.get(region), changes.get(region)
        drawn = charts.over_time(daily, held_out.get(region), glossary, points)
        if summary is not None:
            drawn += charts.by_stratum(summary, glossary)
        shown = []
        for name, table in own_tables.items():
            if (rows := table.get(region)) is None:
                continue
            if name in _DRAWN:
                drawn += _DRAWN[name](rows, glossary)
            else:
                title, caption = _ABOUT.get(name, (_title(name), ""))
                rows = rows.dropna(axis="columns", how="all")
                shown.append((title, caption, tables.plain(rows, glossary, most), name))
        yield row | {
            "said": [] if said is None else said.to_dict("records"),
            "charts": drawn and charts.pack(drawn),
            "estimates": summary is not None and tables.of_estimates(summary, glossary),
            "diagnostics": tables.of_diagnostics(row),
            "tables": shown,
            "changes": changed is not None and tables.plain(changed, glossary, most),
        }


class _ByRegion:
    """A table's rows for each region, without that column."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self._rows = frame.groupby("region").indices
        self._frame = frame.drop(columns="region")

    def get(self, region: str) -> pd.DataFrame | None:
        return self._frame.take(self._rows[region]) if region in self._rows else None


def _parts(run: Run) -> Iterator[dict[str, Any]]:
    for name, part in run.parts.items():
        yield {
            "name": name,
            "title": part.spec.get("title", ""),
            "link": f"parts/{quote(part.path.name)}/report.html",
            "is_simulated": part.is_simulated,
            "statuses": part.diagnostics["status"].value_counts().to_dict(),
            "answer": verdict.answer(Estimates(part)),
        }


def _tables(estimates: Estimates) -> Iterator[dict[str, Any]]:
    run = estimates.run
    for name, about in run.manifest["tables"].items():
        is_beside_estimates = name == "truth" and estimates.rows["truth"].notna().any()
        if not about["by_region"] and not is_beside_estimates:
            yield {
                "title": about["title"] or _title(name),
                "caption": about["caption"],
                "file": f"tables/{run.file('tables', name, '.csv').name}",
                "table": tables.plain(run.table(name), estimates.glossary, _MOST_ROWS),
            }


def _figures(run: Run) -> Iterator[dict[str, str]]:
    for name, about in run.manifest["figures"].items():
        path = run.file("figures", name, ".svg")
        yield {
            "title": about["title"] or _title(name),
            "caption": about["caption"],
            "file": f"figures/{path.name}",
            "svg": base64.b64encode(path.read_bytes()).decode() if path.is_file() else "",
        }


def _title(name: str) -> str:
    return name[:1].upper() + name[1:].replace("_", " ")


def _asset(name: str) -> str:
    return (resources.files("mahamari.reporting") / name).read_text("utf-8")


@cache
def _template() -> Template:
    jinja = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return jinja.from_string(_asset("page.html"))
