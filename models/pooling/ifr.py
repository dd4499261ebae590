"""From a serosurvey and its deaths to an IFR (Zimmermann et al. 2021, Appendix F)."""

from typing import Literal

import numpy as np
import pandas as pd

from mahamari.data.evidence.studies import refuse
from mahamari.models.pooling.classical import Z95
from mahamari.models.serology.accuracy import Rate, rogan_gladen

Measure = Literal["yi", "ifr1", "ifr2"]
Bound = Literal["low", "middle", "high"]
IFRS: tuple[Measure, ...] = ("ifr1", "ifr2")
NEEDS = {
    "ifr1": "an IFR1 with its interval, or a survey with its deaths",
    "ifr2": "an IFR2 with its interval, or a death undercount",
}
ASSAY = [f"{rate}{part}" for rate in ("sensitivity", "specificity") for part in ("", "_trials")]


def surveys(rows: pd.DataFrame) -> pd.DataFrame:
    """Each survey's prevalence, infections, CFR, IFR1 and case undercount; NaN for other rows.

    `positives` and `tested` become those of a simple random sample as precise as the survey.
    """
    apparent = rows["seroprevalence"].fillna(rows["positives"] / rows["tested"])
    error = (rows["seroprevalence_hi"] - rows["seroprevalence_lo"]) / (2 * Z95)
    error = error.fillna(rows["seroprevalence_se"])
    tested = (apparent * (1 - apparent) / error**2).where(lambda n: n > 0)
    tested = tested.fillna(rows["tested"] / rows["design_effect"].fillna(1))
    found = pd.DataFrame({"positives": apparent * tested, "tested": tested})

    for rate in ("sensitivity", "specificity"):
        found[rate] = rows[rate].fillna(1.0)
        low, high = rows[f"{rate}_lo"], rows[f"{rate}_hi"]
        trials = Rate.from_interval(found[rate], low, high.where(high > low)).trials
        found[f"{rate}_trials"] = np.where(np.isnan(trials), np.inf, trials)
    sensitivity, specificity = found["sensitivity"], found["specificity"]
    prevalence = pd.Series(np.nan, rows.index)
    for at in rows.index[apparent.notna()]:
        where = f"{rows.at[at, 'where']} ({rows.at[at, 'study']})"
        prevalence[at] = float(rogan_gladen(apparent[at], sensitivity[at], specificity[at], where))

    # The delta method, through Rogan and Gladen's formula.
    variance = (
        apparent * (1 - apparent) / tested
        + prevalence**2 * sensitivity * (1 - sensitivity) / found["sensitivity_trials"]
        + (1 - prevalence) ** 2 * specificity * (1 - specificity) / found["specificity_trials"]
    ) / (sensitivity + specificity - 1) ** 2
    people = rows["population"] * rows["eligible"].fillna(1.0)
    infections = people * prevalence
    return found.assign(
        prevalence=prevalence,
        prevalence_log_se=np.sqrt(variance) / prevalence,
        people=people,
        deaths=rows["deaths"],
        infections=infections,
        cfr=rows["deaths"] / rows["cases"],
        ifr1=rows["deaths"] / infections,
        urf_cases=infections / rows["cases"],
    )


def estimates(rows: pd.DataFrame, measure: Measure, bound: Bound = "middle") -> pd.DataFrame:
    """What is pooled: `y` with its error `se`, NaN where a row cannot give the measure.

    A study's own IFR overrides its survey's. IFR2 is exp(y), of which `undercount` is the log of
    the death undercount; the published range, read as a 95% interval, gives `undercount_sd`.
    `se` leaves out that, and the Poisson noise of the deaths, as the paper does. Rows that are
    `counted` carry their survey's counts.
    """
    if measure == "yi":
        plain = {"undercount": 0.0, "undercount_sd": 0.0, "counted": False}
        return pd.DataFrame({"y": rows["yi"], "se": rows["sei"], **plain})
    found = surveys(rows)
    own1, own2 = _own(rows, "ifr1"), _own(rows, "ifr2")
    counted = own1["y"].isna() & found[["tested", "people", "deaths"]].notna().all(axis=1)
    counted &= found["prevalence"].notna()
    _check_surveys(rows, found, counted, own1["y"].notna() | own2["y"].notna())
    # Half a death keeps the logarithm finite. Only the hierarchical model takes such a row.
    computed = np.log(found["deaths"].clip(lower=0.5) / found["infections"]).where(counted)
    y, se = own1["y"].fillna(computed), own1["se"].fillna(found["prevalence_log_se"])
    undercount = undercount_sd = pd.Series(0.0, rows.index)
    if measure == "ifr2":
        low, high, derived = np.log(rows["urf_low"]), np.log(rows["urf_high"]), own2["y"].isna()
        chosen = {"low": low, "middle": (low + high) / 2, "high": high}[bound]
        undercount = chosen.where(derived, 0.0)
        undercount_sd = ((high - low) / (2 * Z95)).where(derived, 0.0)
        y, se = own2["y"].fillna(y + undercount), own2["se"].fillna(se)
        counted &= derived & y.notna()
    refuse(rows, y >= 0, f"{measure} comes to 100% or more. Check the deaths and the population.")
    counts = found[["positives", "tested", "deaths", "people", *ASSAY]]
    return counts.assign(
        y=y, se=se, undercount=undercount, undercount_sd=undercount_sd, counted=counted
    )


def full_error(found: pd.DataFrame) -> pd.Series:
    """The error of `y` with the Poisson noise of the deaths."""
    if not found["counted"].any():
        return found["se"]
    return np.sqrt(found["se"] ** 2 + (1 / (found["deaths"] + 0.5)).where(found["counted"], 0))


def _own(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    """A study's own IFR on the log scale, where it comes with an error."""
    se = rows[f"{name}_log_se"].fillna(np.log(rows[f"{name}_hi"] / rows[f"{name}_lo"]) / (2 * Z95))
    both = pd.DataFrame({"y": np.log(rows[name]), "se": se})
    return both.where(both.notna().all(axis=1), axis=0)


def _check_surveys(
    rows: pd.DataFrame, found: pd.DataFrame, counted: pd.Series, own: pd.Series
) -> None:
    lacking = ~counted & ~own
    refuse(
        rows,
        lacking & rows[["ifr1", "ifr2"]].notna().any(axis=1),
        "the IFR has no interval or standard error. Give one, or drop the row.",
    )
    for column, what in {
        "prevalence": "an IFR, a seroprevalence, or the positives with the number tested",
        "tested": "the seroprevalence's interval, or the number tested",
        "people": "the population",
        "deaths": "the deaths",
    }.items():
        refuse(
            rows, lacking & found[column].isna(), f"the row lacks {what}. Add it or drop the row."
        )
    refuse(
        rows,
        counted & (found["prevalence"] < 1e-9),
        "the corrected seroprevalence is 0, which gives no IFR. Drop the row.",
    )
    refuse(
        rows,
        counted & (found["prevalence_log_se"] == 0),
        "everyone tested positive, which gives no standard error. Give an estimate below 100% "
        "with its interval.",
    )
