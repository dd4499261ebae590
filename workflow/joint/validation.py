"""Predicting each region's result in a shared survey from all the other evidence.

The first stage never sees a shared survey, so leaving one result out is exact: pool again without
it. The survey's national figure, which contains that result, is never fitted.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from mahamari.console import progress_bar
from mahamari.data import places
from mahamari.data.errors import InputError, did_you_mean
from mahamari.data.surveys import FOURTH_BY_STATE
from mahamari.data.tables import bundled
from mahamari.inference.target import generator
from mahamari.joint.country import Country
from mahamari.joint.evidence import ALL
from mahamari.joint.second_stage import Stages, Together
from mahamari.joint.spec import JointSpec
from mahamari.joint.streams import Replicated
from mahamari.reporting import figures

COLUMNS = ["date", "quantity", "observed", "median", "lo95", "hi95"]
ONE_OUT, ALL_OUT = "joint, one result left out", "joint, the whole survey left out"
GUESS = "the other regions' mean and spread"


def round_left_out(country: Country, spec: JointSpec) -> int | None:
    """Which round `leave_out` names. With some regions only, it may have no results left."""
    names = [each.name if each.results else "" for each in country.rounds]
    if spec.leave_out and spec.leave_out in names:
        if names.count(spec.leave_out) > 1:
            raise InputError(
                f'Key "leave_out": "{spec.leave_out}" has several rounds. Give each its own study.'
            )
        return names.index(spec.leave_out)
    if spec.leave_out and spec.regions is None:
        hint = did_you_mean(spec.leave_out, filter(None, names)) if any(names) else ""
        raise InputError(
            f'Key "leave_out": no study "{spec.leave_out}" has results for several regions on the '
            f'same dates and assay. Set it to "" to predict nothing. {hint}'
        )
    return None


def predictions(country: Country, stages: Stages, row: int, spec: JointSpec) -> pd.DataFrame:
    """`method, region`, and the columns of validation.csv. The region `ALL` is the country."""
    names = [case.name for case in country.cases if stages[0][case.name].draws]
    shared, left_out = country.shared(names), country.rounds[row]
    results = {name: survey for name, survey in left_out.results.items() if name in names}

    def predict(method: str, columns: Any, surveys: Mapping[str, Any]) -> list[dict[str, Any]]:
        tried = stages if method == ALL_OUT else stages[-1:]  # one result moves the rest little
        without = shared.without(row, columns)
        together = Together.best_of(country, tried, spec.sweeps, spec.seed, without)
        rows = []
        for name, survey in surveys.items():
            column = [*names, ALL].index(name)
            positive = np.tile(together.pooled.positive[..., row, column], 10)
            each = Replicated.of(survey, positive, generator(spec.seed, name, "left out"))
            values = [each.date, "seroprevalence", each.observed]
            values += list(np.quantile(each.draws, [0.5, 0.025, 0.975]))
            worth = together.worth(-1 if name == ALL else column)
            rows.append(
                {
                    "method": method,
                    "region": name,
                    **dict(zip(COLUMNS, values, strict=True)),
                    "pooled_draws": round(worth),
                }
            )
        return rows

    national = {ALL: left_out.national} if left_out.national else {}
    rows = predict(ALL_OUT, slice(None), results | national)
    with progress_bar(f"Leaving out each result of {left_out.name}", len(results)) as advance:
        for name, survey in results.items():
            rows += predict(ONE_OUT, names.index(name), {name: survey})
            advance(name)
    table = pd.DataFrame(rows)
    rivals = [_guess(table[table["method"] == ONE_OUT])] if len(results) > 2 else []
    if any(survey.name == FOURTH_BY_STATE for survey in results.values()):
        rivals.append(_seirfansy(table[table["method"] == ONE_OUT]))
    return pd.concat([table, *rivals], ignore_index=True)


def _guess(ours: pd.DataFrame) -> pd.DataFrame:
    """Student's prediction interval for one more draw from the others' distribution."""
    observed, count = ours["observed"].to_numpy(), len(ours) - 1
    others = np.array([np.delete(observed, index) for index in range(len(ours))])
    mean = others.mean(1)
    half = stats.t.ppf(0.975, count - 1) * others.std(1, ddof=1) * np.sqrt(1 + 1 / count)
    rows = ours[["region", *COLUMNS]]
    return rows.assign(method=GUESS, median=mean, lo95=mean - half, hi95=mean + half)


def _seirfansy(ours: pd.DataFrame) -> pd.DataFrame:
    """Its attack rates in Zimmermann 2021, Table T5. Chhattisgarh's row is another place's."""
    table = bundled("serosurvey4_by_state").query("state != 'Chhattisgarh'")
    rates = table["model_total_cases"] / table["state"].map(places.population)
    rows = ours[["region", *COLUMNS[:3]]].assign(method="SEIR-fansy as published")
    rows["median"] = rows["region"].map(dict(zip(table["state"], rates, strict=True)))
    return rows.dropna(subset="median")


def scores(predicted: pd.DataFrame) -> pd.DataFrame:
    """In percentage points. The interval score is that of Gneiting and Raftery (2007)."""
    rows = []
    for method, each in predicted[predicted["region"] != ALL].groupby("method", sort=False):
        observed, median, low, high = (100 * each[name] for name in COLUMNS[2:])
        outside = (low - observed).clip(lower=0) + (observed - high).clip(lower=0)
        rows.append(
            {
                "method": method,
                "regions": len(each),
                "mean_absolute_error": (median - observed).abs().mean(),
                "correlation": median.corr(observed) if len(each) > 2 else np.nan,
                "inside_95": (outside == 0).sum() if low.notna().all() else np.nan,
                "mean_width": (high - low).mean(),
                "interval_score": (high - low + 2 / 0.05 * outside).mean(),
            }
        )
    return pd.DataFrame(rows).sort_values("method", key=lambda m: m != ONE_OUT, kind="stable")


def figure(predicted: pd.DataFrame) -> Figure:
    ours = predicted[predicted["method"] == ONE_OUT].rename(columns={"region": "label"})
    ours = ours.sort_values("observed", ascending=False)
    found = ours.assign(median=ours["observed"], lo95=np.nan, hi95=np.nan, group="Survey")
    both = pd.concat([ours.assign(group="Predicted without it, with 95% interval"), found])
    return figures.forest(both, "Seroprevalence", percent=True)
