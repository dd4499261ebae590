"""Pieces of a run folder that the analyses of surveys and deaths share."""

from typing import Any

import numpy as np
import pandas as pd

from mahamari.spec import BaseSpec

Row = dict[str, Any]


def titled(spec: BaseSpec, part: str) -> BaseSpec:
    return spec.model_copy(update={"title": f"{spec.title}: {part}".removeprefix(": ")})


def point(
    quantity: str, value: float, stratum: str = "", assumed: bool = False, **more: float
) -> Row:
    """A classical estimate, which stands in `mean`, or an input."""
    row = {"quantity": quantity, "stratum": stratum, "mean": value, "median": value}
    return {**row, "assumed": assumed, **more}


def summary_of(quantity: str, draws: np.ndarray, stratum: str = "") -> Row:
    """Of independent draws, which have no convergence to check."""
    median, lo95, hi95 = np.quantile(draws, [0.5, 0.025, 0.975])
    return point(
        quantity, draws.mean(), stratum, sd=draws.std(), median=median, lo95=lo95, hi95=hi95
    )


def band(quantity: str, dates: pd.DatetimeIndex, draws: np.ndarray) -> pd.DataFrame:
    """Of draws (draw, date). One draw alone is a point estimate, and gets no interval."""
    median, lo95, hi95 = np.quantile(draws, [0.5, 0.025, 0.975], axis=0)
    rows = pd.DataFrame({"date": dates, "quantity": quantity, "median": median})
    return (
        rows.assign(lo95=lo95, hi95=hi95)
        if len(draws) > 1
        else rows.assign(lo95=np.nan, hi95=np.nan)
    )
