"""Each stream beside what the fitted model would have it say, to show where streams conflict."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mahamari.fitting.trajectories import band
from mahamari.inference.problem import Fit
from mahamari.joint.country import JointCase
from mahamari.joint.evidence import ALL
from mahamari.joint.second_stage import Together
from mahamari.models.joint.surveys import POINTS, Survey

CONFLICT = 0.05  # the chance of a result at least this far out, on either side


class Replicated(NamedTuple):
    """A survey's result and the model's, both adjusted as its authors adjusted it."""

    survey: Survey
    observed: float
    draws: np.ndarray

    @classmethod
    def of(cls, survey: Survey, positive: np.ndarray, rng: np.random.Generator) -> "Replicated":
        adjustment = survey.adjusted_for_sensitivity
        draws = np.minimum(survey.replicate(positive.ravel(), rng) / adjustment, 1)
        return cls(survey, survey.positive / adjustment, draws)

    @property
    def date(self) -> pd.Timestamp:
        return (self.survey.start + (self.survey.end - self.survey.start) / 2).normalize()


def own_surveys(
    case: JointCase, positive: np.ndarray, rng: np.random.Generator
) -> list[Replicated]:
    """`positive` is (chain, draw, point, survey). Each draw takes one of the assay's curves."""
    rows = np.concatenate(positive)
    rows = rows[np.arange(len(rows)), rng.integers(POINTS, size=len(rows))]
    fitted = case.evidence.surveys[: case.data.surveys.fitted.sum()]
    return [Replicated.of(survey, rows[:, number], rng) for number, survey in enumerate(fitted)]


def shared_surveys(together: Together, region: str, rng: np.random.Generator) -> list[Replicated]:
    if "surveys" not in together.country.options.streams:
        return []
    column = [*together.names, ALL].index(region)
    found = []
    for row, each in enumerate(together.country.rounds):
        if survey := each.national if region == ALL else each.results.get(region):
            found.append(Replicated.of(survey, together.pooled.positive[..., row, column], rng))
    return found


def curve(surveys: Sequence[Replicated]) -> pd.DataFrame | None:
    """Rows of trajectories.csv."""
    if not surveys:
        return None
    surveys = sorted(surveys, key=lambda each: each.date)
    _, observed, draws = zip(*surveys, strict=True)
    return band("seroprevalence", [s.date for s in surveys], np.transpose(draws), observed)


def survey_row(each: Replicated) -> dict[str, Any]:
    return _row("survey", each.survey.name, each.observed, each.draws)


def table(case: JointCase, fit: Fit, surveys: Sequence[Replicated]) -> pd.DataFrame:
    rows = []
    for name, weeks in (("cases", case.data.case_weeks), ("deaths", case.data.death_weeks)):
        if weeks.fitted.any():
            totals = (
                counts @ weeks.fitted for counts in (fit.observed[name], fit.predictive[name])
            )
            rows.append(_row(f"reported {name}", "all weeks", *totals))
    if len(months := case.setups[0].axes["all_cause_deaths"].labels):
        baseline = case.data.registry.baseline[: len(months)]
        observed, drawn = (
            np.exp(group["registry"][..., : len(months)]) - baseline
            for group in (fit.observed, fit.predictive)
        )
        worst = int(np.argmax(observed))
        rows.append(_row("excess deaths", "all months", observed.sum(), drawn.sum(-1)))
        rows.append(
            _row("excess deaths", f"{months[worst]:%Y-%m}", observed[worst], drawn[..., worst])
        )
    return pd.DataFrame([*rows, *map(survey_row, surveys)])


def conflicts(rows: pd.DataFrame) -> Iterator[str]:
    for row in rows.itertuples():
        if row.conflict:
            side = "above" if row.observed > row.median else "below"
            yield (
                f"The streams conflict: the figure for {row.stream} ({row.item}) lies {side} the "
                "95% interval of the fit to them all."
            )


def _row(stream: str, item: str, observed: Any, draws: np.ndarray) -> dict[str, Any]:
    median, lo95, hi95 = np.quantile(draws, [0.5, 0.025, 0.975])
    tail = min(2 * (draws <= observed).mean(), 2 * (draws >= observed).mean(), 1)
    return {
        "stream": stream,
        "item": item,
        "observed": float(observed),
        "median": median,
        "lo95": lo95,
        "hi95": hi95,
        "tail_probability": tail,
        "conflict": bool(tail < CONFLICT),
    }
