"""Zimmermann's pooling three ways: as published, with its faults corrected, and hierarchically."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mahamari.data.errors import InputError
from mahamari.data.evidence.published import COUNTRY, with_traits
from mahamari.data.evidence.studies import Studies
from mahamari.data.tables import bundled
from mahamari.models.pooling.design import Options
from mahamari.pooling import frequentist, lookups, plots
from mahamari.pooling.evidence import Evidence, measures
from mahamari.pooling.outcome import WHOLE, Outcome, write
from mahamari.spec import BaseSpec
from mahamari.store import RunFolder

COLOURS = {
    "printed": "#999999",
    "published": "#222222",
    "corrected": plots.SHRUNKEN,
    "recommended": plots.POOLED,
}


class ReproductionSpec(Options, BaseSpec):
    """The model's options are for the recommended part."""

    death_undercount: lookups.Undercount = "table"


class Reproduction:
    """Made before the run folder is opened, so that bad input leaves nothing behind."""

    def __init__(
        self,
        spec: ReproductionSpec,
        as_is: Studies,
        corrected: Studies,
        by: Sequence[str],
    ):
        if spec.regions:
            raise InputError(
                "This preset pools all of the paper's rows. To choose, use `mahamari pool`."
            )
        self.spec = spec
        corrected = lookups.with_undercount(corrected, spec.death_undercount)
        self.evidence = {
            "published": _evidence(as_is, by, once=False),
            "corrected": _evidence(corrected, by),
            "recommended": _evidence(corrected, [*spec.by, *spec.covariates]),
        }
        self.outcomes: dict[str, Outcome] = {
            part: frequentist.pool(self.evidence[part], frequentist.Recipe("dl", by))
            for part in ("published", "corrected")
        }

    def write(self, folder: RunFolder, level: str) -> list[str]:
        """Fit the recommended model, and write each part, the comparison and the headline."""
        from mahamari.pooling import bayesian  # imports JAX

        spec, evidence = self.spec, self.evidence["recommended"]
        headline = bayesian.pool(evidence, spec, spec, folder.checkpoints)
        self.outcomes["recommended"] = headline
        for name, outcome in self.outcomes.items():
            keys = spec.model_dump(mode="json") | {"title": f"{spec.title}: {name}"}
            with RunFolder.open(folder.part(name), keys) as part:
                part.finish(write(part, self.evidence[name], outcome, figures=name == "published"))
        comparison = self.comparison(level)
        caption = (
            "In percent. Printed: the paper's figures. Published: its method, run here. Corrected: "
            "the same without the faults in its inputs. Recommended: the hierarchical model on "
            "the corrected inputs, whose IFR2 carries the whole range of the death undercount."
        )
        title = "Beside the paper"
        folder.table("comparison", comparison, title=title, caption=caption)
        folder.figure("comparison", _plot(comparison), title=title, caption=caption)
        folder.record(screen=["comparison"])
        return write(folder, evidence, headline)

    def comparison(self, level: str) -> pd.DataFrame:
        """A row for each place, measure and source."""
        printed = bundled("pooled_published").query("level == @level")
        printed = printed.assign(measure=printed["measure"].str.lower(), source="printed")
        tables = [printed[["place", "measure", "source", "ifr_pct", "lo_pct", "hi_pct"]]]
        for part, outcome in self.outcomes.items():
            if (pooled := outcome.table("pooled")).empty:
                continue
            pooled = pooled.replace({"group": {WHOLE: COUNTRY}})
            pooled = pooled[pooled["group"].isin(printed["place"])]
            if "ifr2_low" in set(pooled["measure"]):
                pooled = pooled[pooled["measure"] != "ifr2"]
            ends = {"ifr_pct": "estimate", "lo_pct": "lo95", "hi_pct": "hi95"}
            columns = {"place": pooled["group"], "measure": pooled["measure"], "source": part}
            tables.append(pd.DataFrame(columns | {k: 100 * pooled[v] for k, v in ends.items()}))
        order = {"ifr1": 0, "ifr2_low": 1, "ifr2_high": 2, "ifr2": 3}
        table = pd.concat(tables, ignore_index=True).assign(order=lambda t: t["measure"].map(order))
        return table.sort_values(["place", "order"], kind="stable").drop(columns="order")


def _evidence(studies: Studies, columns: Sequence[str], once: bool = True) -> Evidence:
    rows = studies.rows if once else studies.rows.assign(survey=pd.Series(dtype="str"))
    own = Studies(rows, with_traits(studies, columns).traits, [*studies.notes], [*studies.warnings])
    return Evidence(own, measures(own), {})


def _plot(comparison: pd.DataFrame) -> Figure:
    rows = comparison.assign(
        label=comparison["place"] + ", " + comparison["measure"].str.upper().str[:4],
        estimate=comparison["ifr_pct"] / 100,
        lo95=comparison["lo_pct"] / 100,
        hi95=comparison["hi_pct"] / 100,
    )
    labels = list(dict.fromkeys(rows["label"]))
    figure, axes = plots.listing(labels, row_height=0.6)
    for step, (source, colour) in zip(np.linspace(-0.3, 0.3, 4), COLOURS.items(), strict=True):
        own = rows[rows["source"] == source]
        nudge = own["measure"].map({"ifr2_low": -0.04, "ifr2_high": 0.04}).fillna(0)
        at = own["label"].map(labels.index) + step + nudge
        plots.intervals(axes, at.to_numpy(float), own, colour, "o", source.capitalize())
    return plots.finish(figure, "ifr")
