"""A model's padded sites as labelled arrays, by the naming rules of `Setup`."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mahamari.inference.problem import Fit
from mahamari.models.base import Axis, Setup
from mahamari.summary import dataset

DAILY, EXPECTED = "daily_", "expected_"
SAMPLE = ("chain", "draw")


def axis_of(setup: Setup, site: str, size: int) -> Axis:
    _, by, strata = site.rpartition("_by_")
    named = setup.axes.get(site) or (setup.axes.get(f"by_{strata}") if by else None)
    return named or Axis(f"{site}_element", range(1, size + 1))


def parameters(setup: Setup, sites: Mapping[str, np.ndarray]) -> xr.Dataset:
    """The (chain, draw, ...) sites that are not trajectories, without their padding."""
    kept, dims, coords = {}, {}, {}
    for name, values in sites.items():
        if name.startswith((DAILY, EXPECTED)):
            continue
        if values.ndim == 3:
            axis = axis_of(setup, name, values.shape[2])
            values = values[:, :, : len(axis.labels)]
            dims[name], coords[axis.name] = [axis.name], axis.labels
        if values.size:
            kept[name] = values
    return dataset(kept, dims, {dim: pd.Index(labels) for dim, labels in coords.items()})


def elements(data: xr.Dataset, setup: Setup) -> Iterator[tuple[str, Any, str, str]]:
    """Each scalar's site and index in it, and the quantity and stratum that it is reported as."""
    for site, values in data.items():
        site = str(site)
        quantity, by, strata = site.rpartition("_by_")
        if values.ndim == 2:
            yield site, (), site, ""
        elif values.ndim == 3:
            for index, label in enumerate(values[values.dims[2]].values):
                if by and f"by_{strata}" in setup.axes:
                    yield site, index, quantity, str(label)
                else:
                    yield site, index, f"{site}_{index + 1}", ""


def fitted(setup: Setup, stream: str) -> tuple[np.ndarray, Axis]:
    """Which elements of an observed site are in the likelihood, and their labels."""
    if axis := setup.axes.get(stream):
        return np.arange(len(axis.labels)), axis
    days = np.flatnonzero(getattr(setup.data, stream).fitted)
    return days, Axis(f"{stream}_date", setup.dates[days])


def observations(
    setup: Setup, sites: Mapping[str, np.ndarray], leading: tuple[str, ...] = SAMPLE
) -> xr.Dataset:
    variables = {}
    for name, values in sites.items():
        index, axis = fitted(setup, name)
        if len(index):
            values = values[..., index].astype("float32" if leading else float)  # to halve the file
            labels = {axis.name: pd.Index(axis.labels)}
            variables[name] = xr.DataArray(values, labels, [*leading, axis.name])
    data = xr.Dataset(variables)
    return data.assign_coords({dim: range(data.sizes[dim]) for dim in leading if dim in data.dims})


def groups(setup: Setup, fit: Fit) -> dict[str, xr.Dataset]:
    """A fit as ArviZ's groups."""
    is_density = getattr(setup.data, "likelihood", None) == "lognormal"
    log_likelihood = observations(setup, fit.log_likelihood)
    return {
        "posterior": parameters(setup, fit.posterior).assign_attrs(latent=" ".join(fit.latent)),
        "sample_stats": dataset(fit.sample_stats),
        "log_likelihood": log_likelihood.assign_attrs(
            measure="density" if is_density else "counts"
        ),
        "posterior_predictive": observations(setup, fit.predictive),
        "observed_data": observations(setup, fit.observed, leading=()),
    }
