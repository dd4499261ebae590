"""Serosurveys for the joint model: a round's result, with whom it sampled."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from mahamari.data.errors import InputError, did_you_mean
from mahamari.data.files import ReadOptions, read_table
from mahamari.data.rounds import ROUND, bundled_rounds, read_rounds
from mahamari.data.shares import read_counts, read_share, refuse
from mahamari.data.tables import bundled

FOURTH_BY_STATE = "india_4_states"
# Those rows have no sample size. This one gives them a standard error of about 4 points.
FOURTH_SIZE = 150


def read_surveys(
    source: Path | pd.DataFrame, options: ReadOptions | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """The columns of `read_rounds`, with `size`, `min_age`, `max_age`, `vaccinated` and
    `allowance`, and the reader's notes. A round's strata become one row.
    """
    rows, notes = read_rounds(source, options)
    table = read_table(source, options or ReadOptions())
    allowance = table.find("allowance")
    rows = rows.assign(
        min_age=read_counts(table, "min_age").fillna(0),
        max_age=read_counts(table, "max_age"),
        vaccinated=read_share(table, "vaccinated").fillna(0),
        allowance=table.numbers(allowance) if allowance else np.nan,
    )
    refuse(rows, rows["max_age"] < rows["min_age"], "max_age is below min_age.")
    refuse(rows, rows["min_age"] > 80, "min_age is above 80, where the model's last band starts.")
    refuse(
        rows,
        (rows["allowance"] < 0.05) | (rows["allowance"] > 3),
        "the allowance is a standard deviation of the logit, from 0.05 to 3. Try 0.2.",
    )
    return _merge_strata(rows.assign(size=_size(rows))), notes


def usable_surveys() -> list[str]:
    """The bundled surveys of a whole state, or of India."""
    known = bundled("serosurveys")
    return [*known.loc[known["level"].isin(["state", "national"]), "survey_id"], FOURTH_BY_STATE]


def bundled_surveys(survey_ids: Sequence[str]) -> pd.DataFrame:
    """Bundled surveys of states or of India, in the form of `read_surveys`."""
    known = bundled("serosurveys").set_index("survey_id")
    usable, parts = usable_surveys(), []
    for name in dict.fromkeys(survey_ids):
        if name not in usable:
            raise InputError(
                f'Key "bundled_surveys": no survey of a state or of India is called "{name}". '
                f"{did_you_mean(name, usable)}"
            )
        if name == FOURTH_BY_STATE:
            parts.append(_fourth_by_state())
            continue
        facts = known.loc[name]
        rows, _ = bundled_rounds(facts.fillna({"state": facts["place"]})["state"], [name], {})
        parts.append(rows.assign(min_age=facts["min_age"], study=name))
    rows = pd.concat(parts, ignore_index=True)
    return rows.assign(size=_size(rows), max_age=np.nan, vaccinated=0.0, allowance=np.nan)


def _fourth_by_state() -> pd.DataFrame:
    national, _ = bundled_rounds("India", ["india_4"], {})
    states = bundled("serosurvey4_by_state").query("state != 'India'").reset_index(drop=True)
    return (
        national.loc[[0] * len(states)]
        .reset_index(drop=True)
        .assign(
            where=f"Survey {FOURTH_BY_STATE}",
            region=states["state"],
            survey=FOURTH_BY_STATE,
            study="india_4",
            seroprevalence=states["seroprevalence_pct"] / 100,
            min_age=states["min_age"],
            lo95=np.nan,
            hi95=np.nan,
            n=FOURTH_SIZE,
        )
    )


def _size(rows: pd.DataFrame) -> pd.Series:
    """The simple random sample that would give a row's interval, and no more than was tested."""
    share, error = rows["seroprevalence"], (rows["hi95"] - rows["lo95"]) / 3.92
    share = share.where((share > 0) & (share < 1), (rows["hi95"] + rows["lo95"]) / 2)
    return np.fmin(share * (1 - share) / error**2, rows["n"])


def _merge_strata(rows: pd.DataFrame) -> pd.DataFrame:
    merged = [rows[rows["weight"].isna()]]
    for _, strata in rows[rows["weight"].notna()].groupby(ROUND):
        weights = strata["weight"] / strata["weight"].sum()
        merged.append(
            strata.iloc[:1].assign(
                seroprevalence=weights @ strata["seroprevalence"],
                size=1 / (weights**2 / strata["size"]).sum(),  # Kish's
                vaccinated=weights @ strata["vaccinated"],
                min_age=strata["min_age"].min(),
                max_age=strata["max_age"].max(skipna=False),
            )
        )
    return pd.concat(merged).sort_index(ignore_index=True)
