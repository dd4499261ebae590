"""A run's summary, arranged for showing."""

from functools import cached_property

import numpy as np
import pandas as pd

from mahamari.reporting.quantities import Glossary
from mahamari.store import Run

POOLED = "all"  # the region under which a pooling run reports the whole


class Estimates:
    def __init__(self, run: Run) -> None:
        self.run = run
        self.glossary = Glossary(run.manifest)

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The summary, with each row's `status`, its point estimate `value`, and its `truth`."""
        rows = self.run.summary.merge(self.run.diagnostics[["region", "status"]], on="region")
        rows["value"] = rows["median"].fillna(rows["mean"])  # classical estimates have no median
        if "truth" not in self.run.manifest["tables"]:
            return rows.assign(truth=np.nan)
        truth = self.run.table("truth")
        keys = ["region", "quantity", "stratum"]
        truth = truth.reindex(columns=[*keys, "value"]).rename(columns={"value": "truth"})
        truth[keys] = truth[keys].astype("str").fillna("")
        return rows.merge(truth.drop_duplicates(keys), on=keys, how="left")

    @cached_property
    def headline(self) -> list[str]:
        whole = self.rows[self.rows["stratum"] == ""]
        return self.glossary.headline((whole if len(whole) else self.rows)["quantity"])

    @cached_property
    def leading(self) -> pd.DataFrame:
        """The rows of the headline quantities."""
        return self.rows[self.rows["quantity"].isin(self.headline) & self.rows["value"].notna()]

    @cached_property
    def lead_region(self) -> str | None:
        """The one region that speaks for the run, if there is one."""
        regions = self.run.regions
        if POOLED in regions:
            return POOLED
        return regions[0] if len(regions) == 1 else None
