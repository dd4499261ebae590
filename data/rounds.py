"""Dated rounds of serosurveys, to be set against a place's deaths."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from mahamari.data.assays import with_assays
from mahamari.data.errors import InputError, did_you_mean
from mahamari.data.files import ReadOptions, read_table
from mahamari.data.region import Adjustment
from mahamari.data.shares import read_counts, read_share, read_words, refuse, refuse_interval
from mahamari.data.tables import bundled

ROUND = ["region", "study", "start", "end"]  # rows with weights that share these are its strata


def read_rounds(
    source: Path | pd.DataFrame, options: ReadOptions | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """A user's surveys, checked and in fractions, and the reader's notes. See docs/serology.md."""
    table = read_table(source, options or ReadOptions())
    start = table.dates(table.require("start", "start_date", "date"))
    end = table.find("end", "end_date")
    rows = pd.DataFrame(
        {
            "where": [table.where(row) for row in range(len(table))],
            "region": read_words(table, table.require("region", "place", "city")),
            "survey": read_words(table, "survey", "survey_id"),
            "study": read_words(table, "study"),
            "start": start,
            "end": table.dates(end).fillna(start) if end else start,
            "seroprevalence": read_share(table, "seroprevalence"),
            "lo95": read_share(table, "lo", "lo95", "seroprevalence_lo"),
            "hi95": read_share(table, "hi", "hi95", "seroprevalence_hi"),
            "n": read_counts(table, "n", "tested"),
            "weight": read_share(table, "weight"),
            "assay": read_words(table, "assay"),
            "second_assay": read_words(table, "second_assay"),
            "adjusted_for_sensitivity": read_share(table, "adjusted_for_sensitivity").fillna(1),
            "specificity": read_share(table, "specificity").fillna(1),
        }
    )
    positive = read_counts(table, "positive")
    refuse(rows, rows["n"] == 0, "nobody was tested. Correct n, or leave the row out.")
    refuse(rows, positive > rows["n"], "more were positive than were tested.")
    rows["seroprevalence"] = rows["seroprevalence"].fillna(positive / rows["n"])
    rows["survey"] = rows["survey"].mask(rows["survey"] == "", start.dt.strftime("%Y-%m-%d"))
    return _checked(rows), table.notes


def bundled_rounds(
    region: str, survey_ids: Sequence[str], strata: Mapping[str, float]
) -> tuple[pd.DataFrame, list[Adjustment]]:
    """Bundled surveys in the form of `read_rounds`. `strata` gives each stratum's weight."""
    known = with_assays(bundled("serosurveys")).set_index("survey_id")
    for name in survey_ids:
        if name not in known.index:
            raise InputError(f'No bundled survey "{name}". {did_you_mean(name, known.index)}')
    chosen = known.loc[list(survey_ids)].reset_index()
    rows = chosen[["study", "n", "assay", "second_assay", "adjusted_for_sensitivity"]].assign(
        where="Survey " + chosen["survey_id"],
        region=region,
        survey=chosen["survey_id"],
        start=pd.to_datetime(chosen["start"]),
        end=pd.to_datetime(chosen["end"]),
        seroprevalence=chosen["seroprevalence_pct"] / 100,
        lo95=chosen["lo_pct"] / 100,
        hi95=chosen["hi_pct"] / 100,
        weight=chosen["stratum"].map(dict(strata)).astype(float),
        specificity=1.0,
    )
    refuse(
        rows,
        (chosen["stratum"] != "all") & rows["weight"].isna(),
        "it covers one stratum of its city. Give each stratum's share of the people in `strata`.",
    )
    changes = []
    for index in rows.index[rows["hi95"] < rows["seroprevalence"]]:
        row = rows.loc[index]
        rows.loc[index, "hi95"] = mirrored = 2 * row["seroprevalence"] - row["lo95"]
        why = f"{row['survey']} has an upper limit below its estimate, so the lower is mirrored."
        changes.append(
            Adjustment(region, row["end"], "hi95", row["hi95"], mirrored, "misprint", why)
        )
    return _checked(rows), changes


def _checked(rows: pd.DataFrame) -> pd.DataFrame:
    refuse(rows, rows["region"] == "", "the region is blank.")
    refuse(rows, rows["start"].isna(), "the survey has no date.")
    refuse(rows, rows["end"] < rows["start"], "the survey ends before it starts.")
    refuse(
        rows,
        rows["seroprevalence"].isna(),
        "no result. Give seroprevalence_pct, seroprevalence_fraction, or positive and n.",
    )
    refuse_interval(rows, "seroprevalence", "lo95", "hi95")
    refuse(
        rows,
        rows["lo95"].isna() & rows["n"].isna(),
        "the survey's error is missing. Give n, or lo_pct and hi_pct.",
    )
    for rate in ("specificity", "adjusted_for_sensitivity"):
        refuse(rows, rows[rate] <= 0.5, f"{rate} is 50% or less. Check its unit.")
    refuse(
        rows,
        (rows["specificity"] < 1) & (rows["adjusted_for_sensitivity"] < 1),
        "an adjusted result has no false positives left. Leave its specificity blank.",
    )
    refuse(
        rows,
        rows.duplicated([*ROUND, "survey", "assay", "seroprevalence", "n", "weight"]),
        "this repeats an earlier row, and would count twice.",
    )
    strata = rows[rows["weight"].notna()]
    rounds = strata.groupby(ROUND)
    refuse(
        strata,
        (rounds["weight"].transform("sum") - 1).abs() > 0.011,
        "the weights of the strata with this region, study and dates do not add up to 100%.",
    )
    for column in ("assay", "second_assay", "adjusted_for_sensitivity", "specificity"):
        refuse(strata, rounds[column].transform("nunique") > 1, f"its strata differ in {column}.")
    return rows
