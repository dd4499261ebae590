"""What a method makes of the evidence, and how that goes into a run folder."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

from mahamari.data.errors import InputError
from mahamari.inference.problem import Status
from mahamari.models.pooling import ifr
from mahamari.models.pooling.classical import Z95
from mahamari.models.pooling.design import Level
from mahamari.models.pooling.ifr import Measure
from mahamari.pooling import plots
from mahamari.pooling.evidence import Evidence
from mahamari.store import RegionResult, Run, RunFolder

WHOLE = "all"  # the region that stands for all studies
CAPTIONS = {
    "pooled": "The pooled estimate of the whole and of each group, with its 95% interval.",
    "studies": "Each study's own estimate, and its estimate once it has borrowed from the others.",
    "surveys": "Each survey's corrected prevalence, infections, CFR, IFR1 and undercounts.",
    "leave_one_out": "The pooled estimate without each study in turn.",
    "asymmetry": "Tests of the funnel's symmetry. Heterogeneity alone can make p small.",
    "subgroups": "Whether the groups differ by more than chance.",
    "slopes": "The change in the estimate (its logarithm, for IFRs) with each covariate.",
}


@dataclass
class Outcome:
    """Rows of summary.csv by region, and rows of other tables by the table's name.

    `pooled` and `studies` are always there, and the plots are drawn from them.
    """

    summary: dict[str, list[dict[str, Any]]] = field(default_factory=lambda: defaultdict(list))
    tables: dict[str, list[dict[str, Any]]] = field(default_factory=lambda: defaultdict(list))
    status: Status = "ok"
    reason: str = ""
    diagnostics: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    posterior: xr.DataTree | None = None

    def table(self, name: str) -> pd.DataFrame:
        return pd.DataFrame(self.tables[name])


def quantity(name: str, measure: str, headline: str) -> str:
    """`tau2` for the headline measure, and `tau2_ifr2` for another."""
    return name if measure == headline else f"{name}_{measure}"


def region_names(levels: Sequence[Level], studies: Sequence[str]) -> list[list[str]]:
    """A name of its own for each group of each level, and last for each study."""
    taken = {WHOLE}
    named: list[list[str]] = []
    for kind, names in [*((level.column, level.names) for level in levels), ("study", studies)]:
        named.append([])
        for name in names:
            while name in taken:
                name = f"{name} ({kind})"
            taken.add(name)
            named[-1].append(name)
    return named


def study_rows(evidence: Evidence, measure: Measure, se: pd.Series, **more: Any) -> list[dict]:
    """Rows of the table `studies`. `more` holds columns over all rows, pooled or not."""
    y, rows = evidence.found[measure]["y"], evidence.studies.rows
    table = pd.DataFrame({"measure": measure, "study": rows["study"]}).assign(
        estimate=evidence.natural(y),
        lo95=evidence.natural(y - Z95 * se),
        hi95=evidence.natural(y + Z95 * se),
        yi=y,
        sei=se,
        **more,
    )
    traits = evidence.studies.traits.drop(columns=table.columns, errors="ignore")
    return table.join(traits)[y.notna()].to_dict("records")


def write(
    folder: RunFolder, evidence: Evidence, outcome: Outcome, figures: bool = True
) -> list[str]:
    """Save tables, figures and regions, and give the regions' order."""
    studies = evidence.studies
    tables = {name: outcome.table(name) for name, rows in outcome.tables.items() if rows}
    if evidence.logarithmic and not (surveys := _surveys(evidence)).empty:
        tables["surveys"] = surveys
    unit = " IFRs and other shares are fractions." if evidence.logarithmic else ""
    for name, table in tables.items():
        title = name.replace("_", " ").capitalize()
        folder.table(name, table, title=title, caption=CAPTIONS[name] + unit)
    for measure in evidence.found if figures and "pooled" in tables else ():
        pooled, own = (t[t["measure"] == measure] for t in (tables["pooled"], tables["studies"]))
        for name, (plot, caption) in plots.PLOTS.items() if len(pooled) else ():
            title = name.capitalize() + ("" if measure == "yi" else f" of {measure.upper()}")
            figure = plot(own, pooled, measure)
            folder.figure(
                quantity(name, measure, evidence.headline), figure, title=title, caption=caption
            )
    for note in [*outcome.notes, *studies.notes]:
        folder.note(note)
    folder.record(**_wording(evidence))

    regions = [WHOLE, *(region for region in outcome.summary if region != WHOLE)]
    for region in regions:
        rows = outcome.summary[region]
        result = RegionResult(
            region, outcome.status, outcome.reason, pd.DataFrame(rows) if rows else None
        )
        result.diagnostics = outcome.diagnostics
        if region == WHOLE:
            result.posterior = outcome.posterior
            result.warnings = [*studies.warnings, *outcome.warnings]
        folder.save(result)
    return regions


def finished(folder: RunFolder) -> Run | None:
    """The run, if an earlier call took it to its end and its files are whole."""
    with suppress(InputError):
        regions = Run(folder.path).regions
        if all(map(folder.has, regions)):
            return folder.finish(regions)
    return None


def _wording(evidence: Evidence) -> dict[str, Any]:
    """How the screen and the report name the quantities, and which of them lead."""
    if not evidence.logarithmic:
        labels = {"predicted": {"label": "In a new study"}, "i2": {"label": "I²", "percent": True}}
        return {"quantities": labels, "headline": ["pooled", "tau2"]}
    names = {"pooled": f"Pooled {evidence.headline.upper()}"}
    names |= {f"ifr2_{bound}": f"IFR2, {bound} undercount" for bound in ("low", "high")}
    labels = {}
    for measure in evidence.found:
        name = measure.upper()
        names[quantity("predicted", measure, evidence.headline)] = f"{name} in a new place"
        labels[quantity("tau2", measure, evidence.headline)] = {"label": f"τ² of log {name}"}
        labels[quantity("i2", measure, evidence.headline)] = {
            "label": f"I² of {name}",
            "percent": True,
        }
    labels |= {key: {"label": name, "percent": True, "log": True} for key, name in names.items()}
    return {"quantities": labels, "headline": [*evidence.found, "tau2"]}


def _surveys(evidence: Evidence) -> pd.DataFrame:
    rows = evidence.studies.rows
    found = ifr.surveys(rows)[["prevalence", "infections", "deaths", "cfr", "ifr1", "urf_cases"]]
    for bound in ("low", "high"):
        found[f"urf_deaths_{bound}"] = rows[f"urf_{bound}"]
        found[f"ifr2_{bound}"] = found["ifr1"] * rows[f"urf_{bound}"]
    return rows[["study"]].join(found).dropna(subset="ifr1").dropna(axis=1, how="all")
