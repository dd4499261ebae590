"""Cai's method as published: each bin's deaths over its infections, and the paper's checks."""

from typing import get_args

import numpy as np
import pandas as pd

from mahamari.data.age_tables import OLDEST
from mahamari.data.errors import InputError
from mahamari.data.shares import refuse
from mahamari.data.tables import bundled
from mahamari.models.age import cai
from mahamari.models.serology.accuracy import positivity, rogan_gladen
from mahamari.serology.ages import Place, Spec, members, strata
from mahamari.serology.common import Row, point
from mahamari.store import RegionResult


def raw_positivity(surveys: pd.DataFrame) -> pd.Series:
    """The share that tested positive: as given, or with the authors' correction undone."""
    accuracy = (surveys[rate].fillna(1) for rate in ("sensitivity", "specificity"))
    return surveys["positivity"].fillna(positivity(surveys["seroprevalence"], *accuracy))


def of_place(place: Place, spec: Spec) -> RegionResult:
    """A place that this method cannot take is skipped: the recommended one still can."""
    try:
        cells = infections(place, place.surveys, spec.interpolation)
    except InputError as error:
        return RegionResult(place.name, "skipped", f"Not by the paper's method. {error}")
    rows = [_row(cells.loc[[i]], label) for i, label in enumerate(strata(cells))]
    by_sex = [_row(group, str(sex)) for sex, group in cells.groupby("sex") if sex != "both"]
    result = RegionResult(place.name, notes=list(place.notes))
    result.summary = pd.DataFrame([_row(cells, ""), *by_sex, *rows])
    result.tables["sensitivity"] = _sensitivity(place, cells, spec, result.warnings)
    return result


def of_cohort(name: str, bins: pd.DataFrame) -> RegionResult:
    """Method 1 as `ifr1`, and method 2, a lower bound, as `ifr1_if_lost_recovered`."""
    groups = {"": bins.sum(numeric_only=True)} | dict(zip(strata(bins), bins.iloc, strict=False))
    rows = [
        _with_interval(quantity, stratum, *cai.cohort_ifr(counts["deaths"], counts[outcomes]))
        for quantity, outcomes in (("ifr1", "tracked"), ("ifr1_if_lost_recovered", "infected"))
        for stratum, counts in groups.items()
    ]
    return RegionResult(name, summary=pd.DataFrame(rows))


def infections(
    place: Place, surveys: pd.DataFrame, method: cai.Interpolation, accuracy: str = ""
) -> pd.DataFrame:
    """The place's cells, with their `infections` and its standard error `se`.

    `accuracy` is the prefix of the columns with the test's sensitivity and specificity.
    """
    positive = raw_positivity(surveys).to_numpy()
    true, negative = (
        surveys[[f"{accuracy}sensitivity", f"{accuracy}specificity"]].fillna(1).T.to_numpy()
    )
    each = zip(positive, true, negative, surveys["where"], strict=True)
    prevalence = np.array([rogan_gladen(*row) for row in each])
    se = np.sqrt(positive * (1 - positive) / surveys["n"].to_numpy()) / (true + negative - 1)
    cells = place.cells.assign(infections=np.nan, se=np.nan)
    for sex, group in cells.groupby("sex"):
        if not (alike := surveys["sex"].isin([sex, "both"]).to_numpy()).any():
            raise InputError(f"{group['where'].iloc[0]}: no survey row is for this sex.")
        ages, targets = surveys["age"].to_numpy()[alike], group["age"].to_numpy()
        for column, values in (("infections", prevalence), ("se", se)):
            shares = cai.regroup(ages, values[alike], targets, method)
            cells.loc[group.index, column] = shares * group["population"]
    too_few = cells["infections"] <= cells["deaths"] + 1e-6
    refuse(cells, too_few, "the survey gives no more infections here than there are deaths.")
    return cells


def beside_printed(places: list[Place], spec: Spec, recommended: pd.DataFrame) -> pd.DataFrame:
    """Ours for each printed group, in percent. `recommended` has the recommended estimates."""
    cells = {p.name: infections(p, p.surveys, spec.interpolation) for p in places}
    printed = printed_groups(list(cells))
    ours = pd.DataFrame(
        _row(cells[group.place][within(cells[group.place], printed.loc[[group.Index]])], "")
        for group in printed.itertuples()
    )
    table = printed[["study", "place"]].assign(
        group=strata(printed),
        printed_pct=printed["ifr_pct"],
        printed_lo=printed["lo_pct"],
        printed_hi=printed["hi_pct"],
        ours_pct=100 * ours["mean"],
        ours_lo=100 * ours["lo95"],
        ours_hi=100 * ours["hi95"],
        ratio=100 * ours["mean"] / printed["ifr_pct"],
    )
    return table.merge(recommended, how="left", on=["place", "group"])


def printed_groups(names: list[str]) -> pd.DataFrame:
    printed = bundled("age_sex_ifr_published").fillna({"age_max": OLDEST}).astype({"age_max": int})
    return printed[printed["place"].isin(names)].reset_index(drop=True)


def within(cells: pd.DataFrame, group: pd.DataFrame) -> np.ndarray:
    """Which cells lie wholly in the one bin `group`."""
    return np.asarray((members(cells) <= members(group)).all(axis=(1, 2)))


def _row(cells: pd.DataFrame, stratum: str) -> Row:
    total = cells[["deaths", "infections"]].sum()
    se = np.sqrt((cells["se"] ** 2).sum())
    return _with_interval(
        "ifr1", stratum, *cai.survey_ifr(total["deaths"], total["infections"], se)
    )


def _with_interval(quantity: str, stratum: str, ifr: float, se: float) -> Row:
    """The normal approximation says nothing where its error is zero, as with no deaths."""
    if se == 0:
        return point(quantity, ifr, stratum, lo95=np.nan, hi95=np.nan)
    lo95, hi95 = cai.normal_interval(ifr, se)
    return point(quantity, ifr, stratum, sd=se, lo95=lo95, hi95=hi95)


def _sensitivity(place: Place, main: pd.DataFrame, spec: Spec, warnings: list[str]) -> pd.DataFrame:
    """Each bin's IFR, and under each change the ratio of the new IFR to that one."""
    changed = {}
    if place.daily_deaths is not None and place.counted_on is not None:
        total = place.daily_deaths.cumsum()
        for lag in spec.death_lags:
            later = total.get(place.counted_on + pd.Timedelta(days=lag), np.nan)
            growth = later / total[place.counted_on]
            changed[f"deaths_{lag}_days_later"] = main.assign(deaths=main["deaths"] * growth)
    same_bins = strata(place.surveys) == strata(place.cells)
    coarse = _merged_in_pairs(place) if same_bins else place.surveys
    try:
        for method in get_args(cai.Interpolation):
            changed[method] = infections(place, coarse, method)
        if place.surveys["alternative_sensitivity"].notna().all():
            changed["alternative_assay"] = infections(
                place, place.surveys, spec.interpolation, "alternative_"
            )
    except InputError as error:
        warnings.append(f"A sensitivity analysis was left out. {error}")

    def ifrs(cells: pd.DataFrame) -> pd.Series:
        whole = cells["deaths"].sum() / cells["infections"].sum()
        return pd.Series([whole, *(cells["deaths"] / cells["infections"])])

    ratios = {name: ifrs(cells) / ifrs(main) for name, cells in changed.items()}
    return pd.DataFrame({"stratum": ["all", *strata(main)], "ifr1": ifrs(main), **ratios})


def _merged_in_pairs(place: Place) -> pd.DataFrame:
    """A coarser survey, from which to interpolate back: what regrouping does to known values."""
    surveys, weight = place.surveys, place.cells["population"]
    pair = [surveys["sex"].to_numpy(), surveys.groupby("sex").cumcount().to_numpy() // 2]

    def mean(values: pd.Series) -> pd.Series:
        return (values * weight).groupby(pair).sum() / weight.groupby(pair).sum()

    merged = surveys.groupby(pair).first()
    return merged.assign(
        positivity=mean(raw_positivity(surveys)),
        age=mean(surveys["age"]),
        n=surveys["n"].groupby(pair).sum(),
    )
