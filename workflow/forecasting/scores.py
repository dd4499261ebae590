"""Quantiles in the forecast hubs' layout, and how they are scored."""

import numpy as np
import pandas as pd

from mahamari.forecasting.paths import REPORTS, Paths

LEVELS = np.round([0.01, 0.025, *np.arange(0.05, 0.96, 0.05), 0.975, 0.99], 3)
HUBVERSE = "reference_date target horizon location target_end_date output_type output_type_id value"


def weekly(daily: np.ndarray) -> np.ndarray:
    """Totals of each whole week, along the last axis."""
    weeks = daily.shape[-1] // 7
    return daily[..., : 7 * weeks].reshape(*daily.shape[:-1], weeks, 7).sum(-1)


def hubverse(region: str, paths: Paths) -> pd.DataFrame:
    """Daily and weekly targets. A horizon counts days, or weeks, from the last fitted day."""
    reference, rows = paths.recent.index[-1], []
    for stream in (name for name in REPORTS if name in paths.draws):
        for unit, span, draws in (
            ("day", 1, paths.draws[stream]),
            ("wk", 7, weekly(paths.draws[stream])),
        ):
            target = f"{unit} inc {stream.removesuffix('s')}"
            for horizon, column in enumerate(draws.T, 1):
                end = paths.dates[span * horizon - 1]
                rows += [
                    (reference, target, horizon, region, end, "quantile", level, value)
                    for level, value in zip(LEVELS, np.quantile(column, LEVELS), strict=True)
                ]
    return pd.DataFrame(rows, columns=HUBVERSE.split())


def interval_score(quantiles: np.ndarray, observed: float) -> float:
    """The weighted interval score (Bracher et al. 2021), as twice the mean pinball loss."""
    return float(2 * np.mean(((observed < quantiles) - LEVELS) * (quantiles - observed)))


def baseline(history: np.ndarray, horizon: int) -> np.ndarray:
    """Quantiles of "like last week", as wide as past changes over as many weeks, in either sign."""
    history = pd.Series(history).interpolate(limit_direction="both").fillna(0).to_numpy()
    weeks = weekly(history[len(history) % 7 :])
    changes = weeks[horizon:] - weeks[:-horizon]
    spread = np.quantile([*changes, *-changes], LEVELS) if len(changes) else 0 * LEVELS
    return np.maximum(weeks[-1] + spread, 0)


def score(paths: Paths, later: pd.DataFrame) -> pd.DataFrame:
    """Each week's forecast, beside the baseline's and the daily reports in `later`."""
    rows = []
    for stream in (name for name in REPORTS if name in paths.draws):
        observed = weekly(later[stream].reindex(paths.dates).to_numpy(float))
        for week in np.flatnonzero(np.isfinite(observed)).tolist():
            ours = np.quantile(weekly(paths.draws[stream])[:, week], LEVELS)
            plain = baseline(paths.recent[stream].to_numpy(), week + 1)
            at = dict(zip(LEVELS, ours, strict=True))
            rows.append(
                {
                    "date": paths.dates[7 * week + 6],
                    "quantity": f"weekly_{stream}",
                    "observed": observed[week],
                    "median": at[0.5],
                    "lo95": at[0.025],
                    "hi95": at[0.975],
                    "reference_date": paths.recent.index[-1],
                    "horizon": week + 1,
                    "in_50": at[0.25] <= observed[week] <= at[0.75],
                    "in_95": at[0.025] <= observed[week] <= at[0.975],
                    "wis": interval_score(ours, observed[week]),
                    "baseline_wis": interval_score(plain, observed[week]),
                }
            )
    return pd.DataFrame(rows)


def totals(scores: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """The relative score is the ratio of the mean scores, as the hubs have it. Lower is better."""
    groups = scores.groupby(by)
    table = groups.agg(
        forecasts=("wis", "size"), coverage_50=("in_50", "mean"), coverage_95=("in_95", "mean")
    )
    table.insert(1, "relative_wis", groups["wis"].sum() / groups["baseline_wis"].sum())
    return table.reset_index()
