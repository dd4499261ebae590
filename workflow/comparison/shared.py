"""What runs have in common, and where their settings differ."""

import json
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import gaussian_kde

from mahamari.reporting.estimates import Estimates
from mahamari.reporting.quantities import DAILY, KNOWN, SHARED_PANEL, Glossary
from mahamari.store import Run
from mahamari.store.manifest import settings

Runs = Mapping[str, Run]
_COLUMNS = ["region", "quantity", "stratum", "run", "median", "lo95", "hi95", "assumed", "status"]


def estimates(runs: Runs) -> pd.DataFrame:
    """Every estimate of a quantity that at least two runs report."""
    rows = pd.concat([Estimates(run).rows.assign(run=label) for label, run in runs.items()])
    rows = rows.assign(median=rows["value"])[_COLUMNS].reset_index(drop=True)
    # Two models may give one name to different parameters; only the known names mean one thing.
    model = {label: f"{r.spec.get('analysis')} {r.spec.get('model')}" for label, r in runs.items()}
    scope = rows["run"].map(model).where(~rows["quantity"].isin(list(KNOWN)), "")
    rows = rows[rows.groupby(["quantity", "stratum", scope])["run"].transform("nunique") > 1]
    place = rows.groupby(["quantity", "stratum"], sort=False).ngroup()
    return rows.loc[place.sort_values(kind="stable").index]


def differing_settings(runs: Runs) -> pd.DataFrame:
    """A row for each key or input on which the runs disagree, and a column for each run."""
    columns = {}
    for label, run in runs.items():
        keys = {key: _text(value) for key, value in settings(run.spec).items() if key != "title"}
        for name, source in run.manifest["inputs"].items():
            keys[f"input {name}"] = f"sha256 {source['sha256'][:12]}"
        keys["mahamari version"] = _text(run.manifest["versions"].get("mahamari"))
        columns[label] = keys
    table = pd.DataFrame(columns).fillna("")
    table = table[table.nunique(axis="columns") > 1]
    return table.reset_index(names="setting" if "setting" not in runs else "the setting")


def trajectories(runs: Runs, regions: Sequence[str]) -> dict[str, dict[str, pd.DataFrame]]:
    """By region and then by run, the curves that mean the same in every model."""
    names = [name for name in DAILY if name not in SHARED_PANEL]
    found: dict[str, dict[str, pd.DataFrame]] = {region: {} for region in regions}
    for label, run in runs.items():
        for region, rows in run.iter_trajectories():
            if region in found:
                known = rows["quantity"].isin(names)
                found[region][label] = rows[known] if known.any() else rows
    return found


def overlaid(curves: Mapping[str, pd.DataFrame]) -> pd.DataFrame | None:
    """One region's curves that at least two runs have, with the column `run`."""
    if len(curves) < 2:
        return None
    rows = pd.concat([rows.assign(run=label) for label, rows in curves.items()], ignore_index=True)
    rows = rows[rows.groupby("quantity")["run"].transform("nunique") > 1]
    return rows if len(rows) else None


def densities(
    posteriors: Mapping[str, xr.DataTree], quantities: Sequence[str], glossary: Glossary
) -> pd.DataFrame:
    """Smoothed posteriors. With `log_scale`, a density is that of the value's logarithm."""
    curves = []
    for name in quantities:
        draws = {label: _draws(tree, name) for label, tree in posteriors.items()}
        draws = {label: values for label, values in draws.items() if values.size}
        log = glossary[name].log and all((values > 0).all() for values in draws.values())
        for label, values in draws.items():
            values = np.log(values) if log else values
            grid = np.linspace(np.quantile(values, 0.001), np.quantile(values, 0.999), 80)
            curve = {"value": np.exp(grid) if log else grid, "density": gaussian_kde(values)(grid)}
            curves.append(pd.DataFrame({"run": label, "quantity": name, **curve, "log_scale": log}))
    return pd.concat(curves, ignore_index=True) if curves else pd.DataFrame()


def _draws(tree: xr.DataTree, name: str) -> np.ndarray:
    """A scalar's draws, or none where it is absent or fixed."""
    posterior = tree["posterior"]
    if name not in posterior.data_vars or posterior[name].ndim != 2:
        return np.empty(0)
    values = np.ravel(posterior[name])
    values = values[np.isfinite(values)]
    varies = values.size and np.ptp(values) > 1e-9 * np.abs(values).max()
    return values if varies else np.empty(0)


def _text(value: object) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    return json.dumps(value, ensure_ascii=False)
