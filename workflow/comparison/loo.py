"""Ranking runs by leave-one-out prediction (PSIS-LOO), where their likelihoods allow it."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from mahamari.reporting.quantities import count, listed
from mahamari.store.combine import SAMPLE

COLUMNS = ["rank", "run", "elpd", "se", "elpd_diff", "diff_se", "p_loo", "observations"]
COLUMNS += ["high_k", "max_k"]
_CLEAR = 2  # standard errors
_SMALL = 4  # a smaller difference in elpd means little, whatever its error


def obstacle(a: xr.DataTree, b: xr.DataTree) -> str | None:
    """Why two posteriors' likelihoods cannot be compared, or None if they can."""
    if not (_has_likelihood(a) and _has_likelihood(b)):
        return "one has no pointwise likelihood stored with its observations"
    likelihood_a, likelihood_b = a["log_likelihood"], b["log_likelihood"]
    if (names := sorted(map(str, likelihood_a))) != (other := sorted(map(str, likelihood_b))):
        return f"one fits {listed(names)} and the other {listed(other)}"
    for name in names:
        seen_a, seen_b = a["observed_data"][name], b["observed_data"][name]
        same_places = seen_a.shape == seen_b.shape and all(
            np.array_equal(seen_a[str(dim_a)], seen_b[str(dim_b)])
            for dim_a, dim_b in zip(seen_a.dims, seen_b.dims, strict=True)
        )
        if not same_places or likelihood_a[name].shape[2:] != likelihood_b[name].shape[2:]:
            return f"they fit {name} at different dates or places"
        if not np.array_equal(seen_a, seen_b, equal_nan=True):
            return f"they fit different values of {name}"
    measures = [
        str(group.attrs.get("measure", "unstated")) for group in (likelihood_a, likelihood_b)
    ]
    if measures[0] != measures[1]:
        return f"their likelihoods are on different scales ({listed(measures)})"
    return None


def rank(posteriors: Mapping[str, xr.DataTree]) -> tuple[pd.DataFrame, list[str]]:
    """One region's runs, ranked within each set that shares its observations, and why not all."""
    sets: list[list[str]] = []
    said: list[str] = []
    for run, tree in posteriors.items():
        home = next((s for s in sets if obstacle(posteriors[s[0]], tree) is None), None)
        if home is not None:
            home.append(run)
            continue
        said += (
            f'"{s[0]}" and "{run}" are not ranked against each other, because their likelihoods '
            f"are not for the same observations: {obstacle(posteriors[s[0]], tree)}."
            for s in sets
        )
        sets.append([run])
    tables = []
    for runs in sets:
        finite = [
            run for run in runs if len(runs) > 1 and np.isfinite(_flat(posteriors[run])).all()
        ]
        if len(runs) > 1:
            said += (
                f'"{r}" is not ranked: its likelihood is not finite.'
                for r in runs
                if r not in finite
            )
        if len(finite) > 1:
            tables.append(_ranked({run: posteriors[run] for run in finite}))
    return (pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()), said


def total(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """The ranking over all regions in which the same runs were ranked.

    `tables` are those of `rank`. Regions are independent, so their scores and variances add.
    """
    whole = pd.concat(tables, ignore_index=True)
    totals = []
    for _, rows in whole.groupby("among", sort=False):
        by_run = rows.groupby("run", sort=False)
        sums = by_run[["elpd", "p_loo", "observations", "high_k"]].sum()
        sums = sums.sort_values("elpd", ascending=False)
        against_best = rows[f"se_against:{sums.index[0]}"]
        sums["se"] = np.sqrt((rows["se"] ** 2).groupby(rows["run"]).sum())
        sums["diff_se"] = np.sqrt((against_best**2).groupby(rows["run"]).sum())
        sums["max_k"], sums["regions"] = by_run["max_k"].max(), by_run.size()
        totals.append(_with_ranks(sums.reset_index()))
    return pd.concat(totals, ignore_index=True)[[*COLUMNS, "regions"]]


def in_words(totals: pd.DataFrame) -> list[str]:
    """What each ranking shows."""
    said = []
    for _, rows in totals.groupby((totals["rank"] == 1).cumsum()):
        best, second = rows.iloc[0], rows.iloc[1]
        gap, error = -second["elpd_diff"], second["diff_se"]
        where = f" over {count(best['regions'], 'region')}" if best["regions"] > 1 else ""
        figures = f"(by {gap:,.1f} in elpd{where}, standard error {error:,.1f})"
        if gap > max(_CLEAR * error, _SMALL):
            text = (
                f'"{best["run"]}" predicts left-out data better than "{second["run"]}" {figures}.'
            )
        else:
            text = f'The data do not tell "{best["run"]}" from "{second["run"]}": '
            text += f"the first leads, but not clearly {figures}."
        if rows["high_k"].any():
            text += " Some Pareto k values are too high, so this ranking may be unreliable."
        said.append(text)
    return said


def _ranked(posteriors: Mapping[str, xr.DataTree]) -> pd.DataFrame:
    from arviz_stats import loo

    rows, scores = [], {}
    for run, tree in posteriors.items():
        values = xr.DataArray(_flat(tree), dims=[*SAMPLE, "observation"])
        values = values.assign_coords({dim: range(size) for dim, size in values.sizes.items()})
        # ArviZ takes the chains' efficiency from `posterior`: here, that of the likelihood itself.
        groups = {"posterior": values.sum("observation"), "log_likelihood": values}
        data = xr.DataTree.from_dict({key: xr.Dataset({"y": v}) for key, v in groups.items()})
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Estimated shape parameter")  # it is in the table
            result = loo(data, pointwise=True)
        k, scores[run] = result.pareto_k.values, result.elpd_i.values
        rows.append(
            {"run": run, "elpd": result.elpd, "se": result.se, "p_loo": result.p}
            | {"observations": k.size, "high_k": (k > result.good_k).sum(), "max_k": np.nanmax(k)}
        )
    table = pd.DataFrame(rows).sort_values("elpd", ascending=False, ignore_index=True)
    for other, theirs in scores.items():
        gaps = [scores[run] - theirs for run in table["run"]]
        table[f"se_against:{other}"] = [np.sqrt(gap.size * gap.var()) for gap in gaps]
    table["diff_se"] = table[f"se_against:{table['run'][0]}"]
    return _with_ranks(table).assign(among="\n".join(posteriors))


def _with_ranks(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(
        rank=range(1, len(table) + 1), elpd_diff=table["elpd"] - table["elpd"].max()
    )


def _has_likelihood(tree: xr.DataTree) -> bool:
    if not {"log_likelihood", "observed_data"} <= set(tree.children):
        return False
    names = set(tree["log_likelihood"].data_vars)
    return bool(names) and names <= set(tree["observed_data"].data_vars)


def _flat(tree: xr.DataTree) -> np.ndarray:
    """The log-likelihood as (chain, draw, observation), in an order that all runs share."""
    group = tree["log_likelihood"].to_dataset().transpose(*SAMPLE, ...)
    arrays = [group[name].values for name in sorted(map(str, group))]
    return np.concatenate([array.reshape(*array.shape[:2], -1) for array in arrays], axis=-1)
