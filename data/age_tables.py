"""Surveys, deaths and tracked cohorts by age and sex, and infections by ward.

An age bin holds the whole years `age_min` to `age_max`. docs/serology.md lists the columns.
"""

import pandas as pd

from mahamari.data.files import Table
from mahamari.data.shares import read_counts, read_share, read_words, refuse, refuse_interval
from mahamari.data.tables import bundled

OLDEST = 99  # where an open bin ends
SEXES = {
    **dict.fromkeys(("male", "m", "men", "males"), "male"),
    **dict.fromkeys(("female", "f", "women", "females"), "female"),
    **dict.fromkeys(("both", "all", ""), "both"),
}
ACCURACY = [
    f"{rate}{part}" for rate in ("sensitivity", "specificity") for part in ("", "_lo", "_hi")
] + ["alternative_sensitivity", "alternative_specificity"]


def cai_surveys() -> pd.DataFrame:
    """Cai's eTables 3 to 5 with each place's test, in the form of a user's table."""
    return bundled("cai_age_sex").merge(bundled("cai_tests").drop(columns=["source", "note"]))


def read_surveys(table: Table) -> pd.DataFrame:
    """Bins with `n`, the test's accuracy, and one of `seroprevalence` and the raw `positivity`."""
    rows = _bins(table).assign(
        n=read_counts(table, table.require("n", "tested")),
        seroprevalence=read_share(table, "seroprevalence"),
        assay=read_words(table, "assay"),
        **{name: read_share(table, name) for name in ACCURACY},
    )
    refuse(rows, ~(rows["n"] > 0), "n is zero or missing. Give it, or merge the bin with another.")
    counted = read_counts(table, "positive") / rows["n"]
    refuse(rows, counted > 1, "more were positive than were tested.")
    rows["positivity"] = counted.fillna(read_share(table, "positivity"))
    refuse(
        rows,
        rows["positivity"].isna() & rows["seroprevalence"].isna(),
        "no result. Give seroprevalence_pct (adjusted for the test), positivity_pct or positive.",
    )
    for prefix in ("", "alternative_"):
        pair = rows[[f"{prefix}sensitivity", f"{prefix}specificity"]]
        names = " and ".join(pair.columns)
        refuse(rows, pair.isna().sum(axis=1) == 1, f"give both of {names}, or neither.")
        refuse(rows, pair.sum(axis=1, min_count=2) <= 1, f"{names} are no better than chance.")
    for rate in ("sensitivity", "specificity"):
        refuse_interval(rows, rate, f"{rate}_lo", f"{rate}_hi")
    for column in ("assay", *ACCURACY):
        values = rows[column].fillna(-1) if column in ACCURACY else rows[column]
        refuse(
            rows,
            values != values.groupby(rows["place"]).transform("first"),
            f"{column} differs from that in the place's first row. A place has one test: repeat "
            "it in every row.",
        )
    return rows


def read_deaths(table: Table) -> pd.DataFrame:
    """Bins with `deaths` and `population`, which is NaN where the census is to give it."""
    rows = _bins(table).assign(
        deaths=read_counts(table, table.require("deaths")),
        population=read_counts(table, "population"),
    )
    refuse(rows, rows["deaths"].isna(), "deaths are missing. Write 0 if there were none.")
    refuse(rows, rows["population"] <= rows["deaths"], "the population is no more than the deaths.")
    given = rows["population"].notna()
    refuse(
        rows,
        ~given & given.groupby(rows["place"]).transform("any"),
        "the population is missing. Give it in all of a place's rows, or in none.",
    )
    return rows


def read_cohorts(table: Table) -> pd.DataFrame:
    """Bins with those `infected`, those of them `tracked` to recovery or death, and `deaths`."""
    rows = _bins(table).assign(
        infected=read_counts(table, table.require("infected")),
        deaths=read_counts(table, table.require("deaths")),
    )
    refuse(rows, rows[["infected", "deaths"]].isna().any(axis=1), "a count is missing.")
    rows["tracked"] = (rows["infected"] * read_share(table, "tracked").fillna(1)).round()
    refuse(rows, rows["tracked"] == 0, "nobody was tracked. Merge the bin with another.")
    refuse(rows, rows["deaths"] > rows["tracked"], "more died than were tracked.")
    return rows


def read_wards(table: Table) -> pd.DataFrame:
    """`ward, zone, reported_cases, infections`. The last is NaN in a ward with no survey."""
    rows = pd.DataFrame(
        {
            "where": [table.where(row) for row in range(len(table))],
            "ward": read_words(table, table.require("ward")),
            "zone": read_words(table, table.require("zone", "city_zone")),
            "reported_cases": read_counts(table, table.require("reported_cases", "cases")),
            "infections": read_counts(table, table.require("infections", "infections_main")),
        }
    )
    refuse(rows, rows["reported_cases"].isna(), "the reported cases are missing.")
    surveyed = rows["reported_cases"].where(rows["infections"].notna())
    refuse(
        rows,
        surveyed.groupby(rows["zone"]).transform("sum") == 0,
        "no ward of this zone has both infections and cases, so it has no multiplier.",
    )
    return rows


def _bins(table: Table) -> pd.DataFrame:
    rows = pd.DataFrame(
        {
            "where": [table.where(row) for row in range(len(table))],
            "place": read_words(table, table.require("place", "region")),
            "sex": read_words(table, "sex", "gender").str.lower().map(SEXES),
            "age_min": read_counts(table, table.require("age_min")),
            "age_max": read_counts(table, table.require("age_max"))
            .fillna(OLDEST)
            .clip(upper=OLDEST),
        }
    )
    refuse(rows, rows["place"] == "", "the place is blank.")
    refuse(rows, rows["sex"].isna(), "sex is not one of male, female and both.")
    refuse(rows, ~(rows["age_min"] <= rows["age_max"]), "age_min is missing, or above age_max.")
    rows = rows.astype({"age_min": int, "age_max": int})
    for sex in ("male", "female"):
        bins = rows[rows["sex"].isin([sex, "both"])].sort_values("age_min", kind="stable")
        refuse(
            bins,
            bins["age_min"] <= bins.groupby("place")["age_max"].shift(),
            "these people are in another row too. Bins include both ends (10-19, then 20-29), and "
            "may not overlap.",
        )
    return rows
