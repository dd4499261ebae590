"""Fits as the rows and the ArviZ groups that a run folder holds."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from mahamari.inference.mixing import mixing
from mahamari.inference.problem import Fit


def summarize(
    quantity: str, draws: np.ndarray, stratum: str = "", convergence: Sequence[Any] | None = None
) -> dict[str, Any]:
    """A row of `summary.csv`, from (chain, draw) draws and perhaps their (r_hat, bulk, tail)."""
    draws = np.asarray(draws, float)
    r_hat, bulk, tail = mixing(draws) if convergence is None else convergence
    low, median, high = np.quantile(draws, [0.025, 0.5, 0.975])
    return {
        "quantity": quantity,
        "stratum": stratum,
        "mean": draws.mean(),
        "sd": draws.std(ddof=1),
        "median": median,
        "lo95": low,
        "hi95": high,
        "ess_bulk": float(bulk),
        "ess_tail": float(tail),
        "r_hat": float(r_hat),
        "assumed": False,
    }


def assumed(quantity: str, value: float, stratum: str = "") -> dict[str, Any]:
    """The row of an input, which has no interval and no diagnostics."""
    return {
        "quantity": quantity,
        "stratum": stratum,
        "mean": value,
        "median": value,
        "assumed": True,
    }


def diagnostics_of(fit: Fit) -> dict[str, float]:
    row: dict[str, float] = {"gradients": fit.gradients, "seconds": round(fit.seconds, 2)}
    if not fit.convergence:
        return row
    r_hat, bulk = (
        np.concatenate([np.ravel(m[i]) for m in fit.convergence.values()]) for i in (0, 1)
    )
    return row | {
        "r_hat_max": np.fmax.reduce(r_hat),
        "ess_bulk_min": np.fmin.reduce(bulk),
        "divergences": fit.divergences,
        "modes": sum(mode.kept for mode in fit.modes),
    }


def to_datatree(
    fit: Fit,
    dims: Mapping[str, Sequence[str]] | None = None,
    coords: Mapping[str, Any] | None = None,
) -> xr.DataTree:
    groups = {
        "posterior": fit.posterior,
        "sample_stats": fit.sample_stats,
        "log_likelihood": fit.log_likelihood,
        "posterior_predictive": fit.predictive,
    }
    datasets = {name: dataset(sites, dims, coords) for name, sites in groups.items() if sites}
    if fit.observed:
        datasets["observed_data"] = dataset(fit.observed, dims, coords, leading=())
    return xr.DataTree.from_dict(datasets)


def dataset(
    sites: Mapping[str, np.ndarray],
    dims: Mapping[str, Sequence[str]] | None = None,
    coords: Mapping[str, Any] | None = None,
    leading: tuple[str, ...] = ("chain", "draw"),
) -> xr.Dataset:
    variables = {}
    for name, values in sites.items():
        unnamed = [f"{name}_dim_{axis}" for axis in range(np.ndim(values) - len(leading))]
        variables[name] = ((*leading, *(dims or {}).get(name, unnamed)), values)
    data = xr.Dataset(variables)
    labels = {
        dim: (coords or {}).get(str(dim), np.arange(size)) for dim, size in data.sizes.items()
    }
    return data.assign_coords(labels)
