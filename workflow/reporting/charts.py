"""The data of each chart, in the form that charts.js draws."""

import base64
import json
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from mahamari.reporting.estimates import POOLED, Estimates
from mahamari.reporting.quantities import SHARED_PANEL, Glossary, Quantity, in_panel_order

Chart = dict[str, Any]
_BAND = ("median", "lo95", "hi95")
_MOST_STRATA = 4  # a quantity with more, such as age bands, gets no ranking for each


def pack(charts: list[Chart]) -> str:
    """Compressed JSON, which the page unpacks only when it is looked at."""
    text = json.dumps(charts, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(zlib.compress(text.encode(), 3)).decode()


def rankings(estimates: Estimates) -> Iterator[Chart]:
    """For each headline quantity, the regions with a result, from the highest down."""
    rows = estimates.leading
    rows = rows[(rows["status"] == "ok") & ~rows["assumed"]]
    for name in estimates.headline:
        quantity = estimates.glossary[name]
        strata = dict(list(rows[rows["quantity"] == name].groupby("stratum", sort=False)))
        for stratum, group in strata.items():
            if len(group) > 1 and (not stratum or len(strata) <= _MOST_STRATA + 1):
                group = group.sort_values("value", ascending=False)
                group = group.sort_values("region", key=lambda r: r == POOLED, kind="stable")
                title = ", ".join(filter(None, [quantity.label, stratum]))
                yield _forest(title, quantity, group, group["region"]) | {"linked": True}


def by_stratum(rows: pd.DataFrame, glossary: Glossary) -> Iterator[Chart]:
    """One region's known quantities across many strata, such as the IFR by age."""
    rows = rows[(rows["stratum"] != "") & ~rows["assumed"] & rows["value"].notna()]
    for name, group in rows.groupby("quantity", sort=False) if len(rows) else ():
        if name in glossary and len(group) > _MOST_STRATA:
            yield _forest(glossary[name].label, glossary[name], group, group["stratum"])


def by_run(table: pd.DataFrame, glossary: Glossary) -> Iterator[Chart]:
    """A comparison's posterior densities, one panel a quantity."""
    for name, panel in table.groupby("quantity", sort=False):
        quantity = glossary[name]
        series = [
            {"name": run, "x": _numbers(curve["value"], 6), "median": _numbers(curve["density"])}
            for run, curve in panel.groupby("run", sort=False)
        ]
        log = bool(panel["log_scale"].all())
        yield _chart("density", quantity.label, quantity) | {
            "series": series,
            "log": log,
            "byRun": True,
        }


def prior_against_posterior(table: pd.DataFrame, glossary: Glossary) -> Iterator[Chart]:
    rows = []
    for row in table.to_dict("records"):
        quantity = glossary[row["quantity"]]
        prior, posterior = [row[f"prior_{key}"] for key in _BAND], [row[key] for key in _BAND]
        if np.isfinite(prior + posterior).all():
            texts = [f"{quantity.show(v[0])} ({quantity.span(*v[1:])})" for v in (prior, posterior)]
            bands = [_numbers(prior, 6), _numbers(posterior, 6)]
            rows.append({"label": quantity.label, "bands": bands, "texts": texts})
    if rows:
        yield {"kind": "shift", "title": "Prior against posterior", "rows": rows}


def over_time(
    daily: pd.DataFrame | None, held_out: pd.DataFrame | None, glossary: Glossary, points: int
) -> list[Chart]:
    """One region's panels. Curves without observations are drawn through at most `points` days."""
    curves = {} if daily is None else dict(list(_with_days(daily).groupby("quantity", sort=False)))
    tests = {} if held_out is None else dict(list(_with_days(held_out).groupby("quantity")))
    panels: dict[str, Chart] = {}
    for name in in_panel_order([*curves, *tests]):
        home = SHARED_PANEL.get(name, name)
        home = home if home in curves else name
        quantity = glossary.daily(home)
        panel = panels.setdefault(home, _chart("time", quantity.label, quantity) | {"series": []})
        if home in ("r_t", "r_t_cases"):
            panel["level"] = 1
        if (curve := curves.get(name)) is not None:
            label = "From cases alone" if home != name else "Model"
            panel["byRun"] = "run" in curve  # a comparison has a curve for each run
            groups = curve.groupby("run", sort=False) if "run" in curve else [(label, curve)]
            panel["series"] += ({"name": run} | _curve(rows, points) for run, rows in groups)
            if len(seen := curve[curve["observed"].notna()].drop_duplicates(["x", "observed"])):
                panel["observed"] = {"x": seen["x"].tolist(), "y": _numbers(seen["observed"], 10)}
        if (test := tests.get(name)) is not None:
            test = test.sort_values("x", kind="stable")
            panel["held"] = _curve(test, len(test)) | {"y": _numbers(test["observed"], 10)}
    return list(panels.values())


def _with_days(frame: pd.DataFrame) -> pd.DataFrame:
    """With `x`, the days since 1970."""
    frame = frame[frame["date"].notna()]
    return frame.assign(x=frame["date"].to_numpy("datetime64[D]").astype(int))


def _curve(rows: pd.DataFrame, points: int) -> Chart:
    days = rows["x"].to_numpy()
    keep = days.argsort(kind="stable")
    if len(rows) > points and rows["observed"].isna().all():
        keep = keep[np.linspace(0, len(rows) - 1, points).round().astype(int)]
    return {"x": days[keep].tolist()} | {key: _numbers(rows[key].to_numpy()[keep]) for key in _BAND}


def _chart(kind: str, title: str, quantity: Quantity) -> Chart:
    return {"kind": kind, "title": title, "percent": quantity.percent}


def _forest(title: str, quantity: Quantity, rows: pd.DataFrame, labels: pd.Series) -> Chart:
    numbers = rows[["value", "lo95", "hi95", "truth"]].to_numpy(float)
    return _chart("forest", title, quantity) | {
        "meaning": quantity.meaning,
        "log": quantity.log and not (numbers <= 0).any(),
        "rows": [
            {
                "label": label,
                "band": _numbers(row[:3], 6),
                "truth": _numbers(row[3:], 6)[0],
                "text": quantity.show(row[0]),
                "span": quantity.span(row[1], row[2]),
            }
            for label, row in zip(labels, numbers, strict=True)
        ],
    }


def _numbers(values: Any, digits: int = 4) -> list[float | None]:
    """Numbers that are short in JSON. What is not finite becomes null."""
    array = np.asarray(values, float)
    finite = np.isfinite(array)
    array = np.where(finite & (np.abs(array) > 1e-12), array, 0)
    places = digits - 1 - np.floor(np.log10(np.where(array == 0, 1, np.abs(array))))
    scale = 10.0 ** np.abs(places)
    short = np.where(places > 0, np.round(array * scale) / scale, np.round(array / scale) * scale)
    return np.where(finite, short, np.array(None)).tolist()
