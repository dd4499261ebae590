"""A case kept beside its draws, so that a forecast needs nothing but the run folder."""

import json

import pandas as pd
import xarray as xr

from mahamari.data.region import Region
from mahamari.fitting.plan import Case
from mahamari.models.base import Model, Setup

GROUP = "constant_data"


def to_dataset(case: Case, chosen: int) -> xr.Dataset:
    data = xr.Dataset.from_dataframe(case.region.counts.rename_axis("date"))
    return data.assign_attrs(
        population=case.region.population, options=case.options.model_dump_json(), rival=chosen
    )


def restore(model: Model, name: str, tree: xr.DataTree, days_ahead: int) -> tuple[Case, Setup]:
    """The case as it was fitted, and the set-up that was chosen, with room for more days."""
    data = tree[GROUP].to_dataset()
    counts = data.to_dataframe().set_axis(pd.DatetimeIndex(data["date"].values))
    options = model.options.model_validate(json.loads(data.attrs["options"]))
    case = Case.of(
        model, Region(name, counts, float(data.attrs["population"])), options, days_ahead
    )
    return case, case.setups[int(data.attrs["rival"])]
