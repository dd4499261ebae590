"""The draws of many regions as one object for ArviZ.

Nothing is padded, since ArviZ cannot plot or cross-validate missing values. A variable that is
alike in all regions gains the dimension `region`. One that is not, and every observation, is laid
end to end along a dimension of its own, whose labels name each element's region.
"""

import itertools
from collections.abc import Mapping
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

SAMPLE = ("chain", "draw")
_OF_OBSERVATIONS = ("observed_data", "posterior_predictive", "prior_predictive")
ByRegion = Mapping[str, xr.DataArray]


def combine(trees: Mapping[str, xr.DataTree]) -> xr.DataTree:
    groups = {}
    for group in dict.fromkeys(name for tree in trees.values() for name in tree.children):
        found = {
            region: t[group].to_dataset() for region, t in trees.items() if group in t.children
        }
        found = _to_common_size(found)
        if group == "log_likelihood":
            groups[group] = pointwise(found)
            continue
        variables = {}
        for name in dict.fromkeys(str(name) for data in found.values() for name in data):
            arrays = {region: data[name] for region, data in found.items() if name in data}
            if group in _OF_OBSERVATIONS:
                variables[name] = _end_to_end(arrays, f"{name}_observation", f"{name}_")
            elif len(arrays) == len(trees) and _are_alike(arrays):
                variables[name] = _side_by_side(arrays)
            else:
                # ArviZ 1 cannot summarise a variable that has a second coordinate.
                variables[name] = _end_to_end(arrays, f"{name}_element").reset_coords(drop=True)
        data = xr.Dataset(variables)
        groups[group] = _of_joint_posterior(data) if group == "sample_stats" else data
    return xr.DataTree.from_dict(groups)


def pointwise(groups: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Regions' log-likelihoods as the single variable that `loo` asks for."""
    pieces = [
        _end_to_end({region: array}, "observation", "", stream=str(name))
        for region, data in groups.items()
        for name, array in data.items()
    ]
    if not pieces:
        return xr.Dataset()
    measures = {str(data.attrs["measure"]) for data in groups.values() if "measure" in data.attrs}
    attrs = {"measure": ", ".join(sorted(measures))} if measures else {}
    return xr.Dataset({"observations": xr.concat(pieces, "observation", join="exact")}, attrs=attrs)


def for_arviz(tree: xr.DataTree) -> Any:
    """The type that the installed ArviZ's own functions take."""
    if not metadata.version("arviz").startswith("0."):
        return tree
    import arviz

    return arviz.from_datatree(tree)


def _to_common_size(groups: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Thin each region to the fewest draws that any has.

    Draws are taken evenly from all chains, never by dropping a chain: it may hold a mode.
    """
    if any("draw" not in data.dims for data in groups.values()):
        return dict(groups)
    sizes = [data.sizes for data in groups.values()]
    chains = min(size["chain"] for size in sizes)
    draws = min(size["chain"] * size["draw"] for size in sizes) // chains
    thinned = {}
    for region, data in groups.items():
        total = data.sizes["chain"] * data.sizes["draw"]
        picks = (np.arange(chains * draws) * total // (chains * draws)).reshape(chains, draws)
        chain, draw = (xr.Variable(SAMPLE, index) for index in divmod(picks, data.sizes["draw"]))
        picked = data.drop_vars(SAMPLE, errors="ignore").isel(chain=chain, draw=draw)
        thinned[region] = picked.assign_coords(chain=range(chains), draw=range(draws))
    return thinned


def _labels(array: xr.DataArray) -> dict[str, list[str]]:
    """The elements of each dimension but chain and draw, as text."""
    return {
        str(dim): pd.Index(array[dim].values).astype(str).tolist()
        for dim in array.dims
        if dim not in SAMPLE
    }


def _are_alike(arrays: ByRegion) -> bool:
    first, *others = (list(_labels(array).items()) for array in arrays.values())
    return all(other == first for other in others)


def _side_by_side(arrays: ByRegion) -> xr.DataArray:
    plain = [array.reset_coords(drop=True) for array in arrays.values()]
    if "region" in plain[0].dims:  # a pooled posterior has regions of its own
        plain = [array.rename(region="place") for array in plain]
    joined = xr.concat(plain, "region", join="exact").assign_coords(region=list(arrays))
    return joined.transpose(*SAMPLE, "region", ..., missing_dims="ignore")


def _end_to_end(arrays: ByRegion, dim: str, prefix: str = "", stream: str = "") -> xr.DataArray:
    labels: list[str] = []
    values, regions, dates = [], [], []
    for region, array in arrays.items():
        array = array.transpose(*SAMPLE, ..., missing_dims="ignore")
        sample = [name for name in SAMPLE if name in array.dims]
        elements = list(itertools.product(*_labels(array).values()))
        values.append(array.values.reshape(*array.shape[: len(sample)], len(elements)))
        labels += (", ".join(filter(None, (region, stream, *element))) for element in elements)
        regions += [region] * len(elements)
        last = array[array.dims[-1]].values if array.ndim == len(sample) + 1 else np.empty(0)
        is_dated = last.dtype.kind == "M"
        dates.append(last if is_dated else np.full(len(elements), "NaT", "datetime64[ns]"))
    coords: dict[str, Any] = {name: array[name].values for name in sample}
    coords |= {dim: labels, f"{prefix}region": (dim, regions)}
    if stream:
        coords["stream"] = (dim, [stream] * len(labels))
    if stream or not np.isnat(np.concatenate(dates)).all():
        coords["date" if stream else f"{dim}_date"] = (dim, np.concatenate(dates))
    return xr.DataArray(np.concatenate(values, axis=-1), coords, [*sample, dim])


def _of_joint_posterior(stats: xr.Dataset) -> xr.Dataset:
    """ArviZ expects one value a draw. Regions are independent, so their log densities add."""
    joint = stats.rename({name: f"{name}_by_region" for name in stats})
    for name, over_regions in (("diverging", "any"), ("lp", "sum"), ("energy", "sum")):
        if name in stats:
            extra = [dim for dim in stats[name].dims if dim not in SAMPLE]
            joint[name] = getattr(stats[name], over_regions)(extra)
    return joint
