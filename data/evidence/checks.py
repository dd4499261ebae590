"""Refuse a row whose numbers cannot be right, by name."""

import pandas as pd

from mahamari.data.evidence.studies import refuse

SHARES = ("ifr1", "ifr2", "seroprevalence", "sensitivity", "specificity")


def check_rows(rows: pd.DataFrame) -> None:
    _check_errors(rows)
    for name in SHARES:
        _check_share(rows, name)
    _check_counts(rows)
    low, high = rows["urf_low"], rows["urf_high"]
    refuse(rows, low.isna() != high.isna(), "the death undercount needs both its low and its high.")
    refuse(
        rows,
        (low <= 0) | (low > high),
        "the death undercount runs from {urf_low:g} to {urf_high:g}. Give true deaths over "
        "reported ones, the lower figure first.",
    )


def _check_errors(rows: pd.DataFrame) -> None:
    refuse(rows, rows["yi"].isna() & rows["sei"].notna(), "yi is missing. Give it or drop the row.")
    refuse(
        rows, rows["yi"].notna() & rows["sei"].isna(), "sei is missing. Give it or drop the row."
    )
    for name in ("sei", "ifr1_log_se", "ifr2_log_se", "seroprevalence_se"):
        refuse(
            rows,
            rows[name] <= 0,
            f"the standard error is {{{name}:g}}. It must be above zero, or the row would outweigh "
            "all others.",
        )


def _check_share(rows: pd.DataFrame, name: str) -> None:
    value, low, high = rows[name], rows[f"{name}_lo"], rows[f"{name}_hi"]
    shown = f"{name} {{{name}:.3%}}"
    interval = f"{{{name}_lo:.3%}} to {{{name}_hi:.3%}}"
    refuse(rows, (value < 0) | (value > 1), f"{shown} is not between 0 and 100%. Check its unit.")
    refuse(rows, low.isna() != high.isna(), f"the interval of {name} lacks one of its limits.")
    refuse(rows, (low > value) | (high < value), f"{shown} is outside its interval, {interval}.")
    refuse(rows, (low < 0) | (high > 1), f"the interval of {name}, {interval}, leaves 0 to 100%.")
    if name not in ("sensitivity", "specificity"):
        refuse(rows, low == high, f"the interval of {name}, {interval}, has no width.")
    if name.startswith("ifr"):
        refuse(
            rows,
            (value == 0) | (low == 0),
            f"{name} or its lower limit is 0, which has no logarithm. Give the survey and its "
            "deaths instead, and use the method bayes.",
        )


def _check_counts(rows: pd.DataFrame) -> None:
    for name in ("positives", "deaths", "cases"):
        refuse(rows, rows[name] < 0, f"{name} is {{{name}:g}}, which is negative.")
    for name in ("tested", "population", "design_effect", "eligible"):
        refuse(rows, rows[name] <= 0, f"{name} is {{{name}:g}}, but must be above zero.")
    refuse(rows, rows["eligible"] > 1, "the eligible share is {eligible:.1%}, above 100%.")
    refuse(
        rows,
        rows["positives"] > rows["tested"],
        "{positives:g} positives are more than the {tested:g} tested.",
    )
    refuse(
        rows,
        rows[["tested", "deaths"]].max(axis=1) > rows["population"],
        "the population, {population:g}, is below the number tested or dead. If it is in "
        "millions, name the column population_million.",
    )
