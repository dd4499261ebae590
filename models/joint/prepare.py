"""A region, its surveys and its registry, as the arrays that the joint model takes.

Infections are given at nodes about a week apart. Everything that is observed is a fixed linear
function of those, so each stream is one small matrix.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaln, log_expit

from mahamari.data.errors import InputError
from mahamari.data.region import AGE_BANDS, Region
from mahamari.models.base import Axis, Setup, require_enough
from mahamari.models.baseline import fit_baseline
from mahamari.models.indsci.prepare import DOUBLING_DAYS, age_shares, contact_matrix
from mahamari.models.joint import curves
from mahamari.models.joint.ages import Ages, infectiousness, order_of_infection
from mahamari.models.joint.curves import Drift
from mahamari.models.joint.options import LEVELS, NO_FORECAST, Normal, Options
from mahamari.models.joint.surveys import POINTS, SINCE_INFECTION, Assays, Survey, Windows
from mahamari.models.streams import Stream, stream, wave_days

WEEK = 7
LEAD_DAYS, FIRST_CASES = 21, 100  # the model starts this long before this many cases
MOST_UNSEEN_CASES = 1000  # before the model's first day, or the data's
DRIFT_KNOT_DAYS = 75
GROWTH_MEMORY, DRIFT_MEMORY = 30, 180  # days over which a correlation falls to 1/e
HOSPITAL_STAYS = (0.4, 1.6)  # times INDSCI-SIM's. Deaths are a mixture of the two.
LOCKED_DAYS = 5  # of lockdown in a month, from which its registrations are not fitted


@dataclass(frozen=True)
class Evidence:
    """What is known of a region beside its reports."""

    surveys: Sequence[Survey] = ()  # its own
    shared: Sequence[Survey] = ()  # those that it shares with other regions, fitted when pooling
    registry: pd.DataFrame | None = None  # month, deaths, coverage
    registry_name: str = "The registry"
    most_surveys: int = 0  # of any region in the run, so that all share a program


class Weeks(NamedTuple):
    """Reports summed over about a week each."""

    counts: Any
    log_factorial: Any
    fitted: Any
    response: Any  # (delay, week, node): the reports that a node's events lead to


class Results(NamedTuple):
    """A region's own surveys."""

    windows: Windows
    logits: Any
    scales: Any
    fitted: Any
    base: Any  # of `Assays.at_fixed_points`
    gain: Any


class Registry(NamedTuple):
    """Deaths of all causes by month, corrected for coverage."""

    log_deaths: Any
    fitted: Any
    baseline: Any
    axes: Any  # the eigenvectors of the log baseline's covariance, as rows; zero if spare
    variances: Any
    response: Any  # (delay, month, node)


class Grid(NamedTuple):
    day: Any  # of each node
    width: Any  # the days that each node stands for
    position: Any  # of each day, from 0 to 1
    fast: Any  # (node, knot): the infection curve's splines
    slow: Any  # (knot, drift knot): the drifts' splines


class Data(NamedTuple):
    case_weeks: Weeks
    death_weeks: Weeks
    surveys: Results
    shared: Windows
    registry: Registry
    grid: Grid
    ages: Ages
    people: Any
    level_mean: Any
    level_whitener: Any
    growth_whitener: Any
    ascertainment: Drift
    standard_ifr: Drift
    death_reporting: Drift
    immunity_prior: Any  # the mean and sd of the log of its days
    excess_sd: Any
    # For output only.
    cases: Stream
    deaths: Stream
    days: Any  # 1 on the model's days, 0 on the padding
    waves: Any
    case_delay: Any
    death_delays: Any
    generation: Any

    def with_prior(self, prior: Normal) -> "Data":
        whitener = np.linalg.inv(np.linalg.cholesky(prior.covariance))
        return self._replace(level_mean=prior.mean, level_whitener=whitener)

    def draw_levels(self, rng: np.random.Generator) -> np.ndarray:
        return self.level_mean + np.linalg.solve(self.level_whitener, rng.normal(size=len(LEVELS)))


def prepare(
    region: Region, options: Options, days_ahead: int = 0, evidence: Evidence | None = None
) -> list[Setup]:
    if days_ahead:
        raise InputError(NO_FORECAST)
    evidence = evidence or Evidence()
    first_day, first_week = _origin(region, options)
    dates = pd.date_range(first_day, options.last_day(region))
    first_fitted = max(pd.Timestamp(options.start or first_day), region.counts.index[0])
    require_enough(region, dates[dates >= first_fitted])
    # The curves are stretched over a region's own days, so that they need no padding.
    length = 32 * -(-max(len(dates), (dates[-1] - first_fitted).days + 1, _asked(options)) // 32)
    grid, daily = _grid(len(dates), length, options.knot_days)

    disease, priors = options.disease, options.priors
    shares = age_shares(region, options)
    people = region.population * shares
    to_symptoms = [disease.gamma, disease.lambda_p]
    case_delay = curves.passage([*to_symptoms, *[2 / options.case_delay] * 2])
    death_delays = np.array(
        [curves.passage([*to_symptoms, disease.lambda_s, disease.rho / s]) for s in HOSPITAL_STAYS]
    )
    generation = infectiousness(disease) @ shares

    def lagged(delays: np.ndarray) -> np.ndarray:
        """(delay, day, node), in people."""
        return region.population * curves.delayed(daily.T, delays[:, None]).mT

    to_deaths = lagged(death_delays)
    reports = {n: stream(region, n, dates, length, None, True) for n in ("cases", "deaths")}
    _require_few_earlier(region, reports["cases"], first_day)
    opening = dates.searchsorted(first_week)
    cases, case_ends = _weeks(reports["cases"], opening, lagged(case_delay[None]))
    deaths, death_ends = _weeks(reports["deaths"], opening, to_deaths)
    surveys = evidence.surveys if "surveys" in options.streams else ()
    check_dates(surveys, dates[0], dates[-1])
    registry, months, notes = _registry(evidence, options, dates, to_deaths, length)

    knots, drift_knots = grid.slow.shape
    drift_days = len(dates) * curves.centres(drift_knots)
    waves = wave_days(options.waves, dates, length)
    data = Data(
        case_weeks=cases._replace(fitted=cases.fitted & ("cases" in options.streams)),
        death_weeks=deaths._replace(fitted=deaths.fitted & ("deaths" in options.streams)),
        surveys=_results(surveys, dates, daily, people, evidence.most_surveys),
        shared=Windows.of(evidence.shared, dates, daily, people, len(evidence.shared)),
        registry=registry,
        grid=grid,
        ages=order_of_infection(shares, contact_matrix(options, "open_contacts"), disease),
        people=people,
        level_mean=None,
        level_whitener=None,
        growth_whitener=curves.growth_whitener(
            knots, np.ptp(grid.day) / (knots - 3), priors.growth_sd, GROWTH_MEMORY
        ),
        ascertainment=Drift.over(drift_days, priors.ascertainment.drift, DRIFT_MEMORY),
        standard_ifr=Drift.over(drift_days, priors.standard_ifr.drift, DRIFT_MEMORY),
        death_reporting=Drift.over(drift_days, priors.death_reporting.drift, DRIFT_MEMORY),
        immunity_prior=np.array([np.log(priors.immunity_days.median), priors.immunity_days.sd]),
        excess_sd=np.asarray(priors.excess_sd),
        cases=reports["cases"],
        deaths=reports["deaths"],
        days=(np.arange(length) < len(dates)) * 1.0,
        waves=np.reshape(list(waves.values()), (-1, length)),
        case_delay=case_delay,
        death_delays=death_delays,
        generation=generation / generation.sum(),
    ).with_prior(priors.alone)
    axes = {
        "by_age": Axis("age", AGE_BANDS),
        "by_wave": Axis("wave", list(waves)),
        "levels": Axis("level", LEVELS),
        "cases": Axis("case_week", dates[case_ends]),
        "deaths": Axis("death_week", dates[death_ends]),
        "all_cause_deaths": Axis("month", months),
    }
    notes.insert(
        0,
        f"The model starts on {dates[0]:%Y-%m-%d}. Reports up to {dates[case_ends[0]]:%Y-%m-%d} "
        "are fitted as one total, and later ones by the week.",
    )
    warnings = tuple(_warnings(region, options, data))
    return [Setup(data, dates, axes, partial(_guess, data), notes=(*notes,), warnings=warnings)]


def _warnings(region: Region, options: Options, data: Data) -> Iterator[str]:
    if not data.death_weeks.fitted.any():
        yield "No reported deaths are fitted, so IFR1 and the death undercount rest on the prior."
    opening = region.counts["cases"].dropna().iloc[0]
    if not options.origin and opening > MOST_UNSEEN_CASES:
        yield (
            f"The data open with {opening:,.0f} cases, so the epidemic's start is a guess. Waning "
            "and a registry's baseline depend on it. If it began earlier, set the key origin."
        )


def _require_few_earlier(region: Region, cases: Stream, first_day: pd.Timestamp) -> None:
    if cases.earlier > MOST_UNSEEN_CASES:
        raise InputError(
            f'Key "origin": "{region.name}" had {cases.earlier:,.0f} cases before '
            f"{first_day:%Y-%m-%d}, when the model takes nobody to have been infected. Give an "
            "earlier origin. For one wave's toll, use the key waves."
        )


def check_dates(surveys: Sequence[Survey], first: pd.Timestamp, last: pd.Timestamp) -> None:
    for survey in surveys:
        if survey.start < first or survey.end > last:
            raise InputError(
                f"{survey.where}: the survey of {survey.start:%Y-%m-%d} to {survey.end:%Y-%m-%d} "
                f'is outside the dates fitted for "{survey.region}", {first:%Y-%m-%d} to '
                f"{last:%Y-%m-%d}. Check its dates, move origin or end, or leave it out."
            )


def _asked(options: Options) -> int:
    return (options.end - options.start).days + 1 if options.start and options.end else 0


def _origin(region: Region, options: Options) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The model's first day, and the last day of the reports that are fitted as one total."""
    if options.origin:
        origin = pd.Timestamp(options.origin)
        opening = origin + pd.Timedelta(days=WEEK - 1)
        return origin, max(opening, pd.Timestamp(options.start or opening))
    so_far = region.counts["cases"].fillna(0).cumsum()
    day = so_far.ge(min(FIRST_CASES, so_far.iloc[-1] / 10)).idxmax()
    lead = LEAD_DAYS + DOUBLING_DAYS * np.log2(max(so_far[day] / FIRST_CASES, 1))
    return day - pd.Timedelta(days=round(lead)), max(day, pd.Timestamp(options.start or day))


def _grid(days: int, length: int, knot_days: float) -> tuple[Grid, np.ndarray]:
    """The grid, and each node's weight on each day."""
    nodes, knots, drift_knots = (
        max(round(length / gap), 1) + 3 for gap in (WEEK, knot_days, DRIFT_KNOT_DAYS)
    )
    position = np.minimum((np.arange(length) + 0.5) / days, 1)
    daily = curves.b_splines(position[:days], nodes)
    fast = curves.b_splines(np.linspace(0, 1, nodes), knots)
    slow = curves.b_splines(np.linspace(0, 1, knots), drift_knots)
    return Grid(days * curves.centres(nodes), daily.sum(0), position, fast, slow), daily


def _weeks(reports: Stream, opening: int, response: np.ndarray) -> tuple[Weeks, np.ndarray]:
    """The weeks, and each one's last day. A week ends on a report, so none is split."""
    days = response.shape[1]
    ends: list[int] = []
    for day in np.flatnonzero(reports.fitted).tolist():
        if day >= (ends[-1] + WEEK if ends else opening):
            ends.append(day)
    if reports.fitted.any():  # the last few days join the last whole week
        ends[-1:] = [np.flatnonzero(reports.fitted)[-1]]
    room = len(reports.counts) // WEEK + 1
    week = np.searchsorted(ends, np.arange(days))
    # Days count if a fitted report covers them, or if they precede every report.
    ending = np.minimum.accumulate(
        np.where(np.r_[reports.continues[1:days], 0] == 0, np.arange(days), days)[::-1]
    )[::-1]
    early = (reports.earlier > 0) & (week == 0) & (reports.unreported[:days] == 0)
    member = (week == np.arange(room)[:, None]) & (reports.fitted[ending] | early)
    member[len(ends) :] = False
    counts = member @ reports.counts[:days] + reports.earlier * (np.arange(room) == 0)
    fitted = np.arange(room) < len(ends)
    return Weeks(counts, gammaln(counts + 1), fitted, member @ response), np.array(ends, int)


def _results(
    surveys: Sequence[Survey], dates: pd.DatetimeIndex, daily: np.ndarray, people: np.ndarray,
    room: int,
) -> Results:  # fmt: skip
    count, room = len(surveys), max(len(surveys), room, 1)
    base, gain = np.full((POINTS, room), 0.5), np.zeros((POINTS, room, len(SINCE_INFECTION)))
    base[:, :count], gain[:, :count] = Assays.of(surveys).at_fixed_points()
    logits, scales = np.zeros(room), np.ones(room)
    logits[:count] = [s.logit for s in surveys]
    scales[:count] = [s.scale(s.logit) for s in surveys]
    windows = Windows.of(surveys, dates, daily, people, room)
    return Results(windows, logits, scales, np.arange(room) < count, base, gain)


def _registry(
    evidence: Evidence, options: Options, dates: pd.DatetimeIndex, response: np.ndarray, length: int
) -> tuple[Registry, pd.DatetimeIndex, list[str]]:
    """The registry, its months that are fitted, and notes on the others."""
    room = length // 30 + 1
    empty = Registry(
        np.zeros(room),
        np.zeros(room, bool),
        np.ones(room),
        np.zeros((room, room)),
        np.ones(room),
        np.zeros((len(response), room, response.shape[2])),
    )
    rows, name = evidence.registry, evidence.registry_name
    if rows is None or "registry" not in options.streams:
        return empty, pd.DatetimeIndex([]), []
    months = pd.DatetimeIndex(rows["month"])
    is_locked = _locked(months, options)
    # A late epidemic can start after a lockdown, whose months must not lower its baseline either.
    is_early = months < dates[0].replace(day=1)
    baseline = fit_baseline(rows[~(is_locked & is_early)], dates[0], name)
    is_whole = months + pd.offsets.MonthEnd() <= dates[-1]
    used = (is_whole & ~is_locked)[~is_early]
    if not used.any():
        raise InputError(
            f"{name} has no whole month outside a lockdown from {dates[0]:%B %Y} to "
            f"{dates[-1]:%Y-%m-%d}. Add months, fit to a later date, or leave this registry out."
        )
    notes = []
    if left_out := ", ".join(months[is_whole & is_locked].strftime("%Y-%m")):
        notes.append(f"Registered deaths are not used in {left_out}: lockdowns delay registration.")

    count, seen = used.sum(), rows.set_index("month").loc[baseline.months[used]]
    variances, axes = np.linalg.eigh(baseline.log_covariance[np.ix_(used, used)])
    in_month = baseline.months[used].to_period("M").asi8[:, None] == dates.to_period("M").asi8
    empty.log_deaths[:count] = np.log(np.maximum(seen["deaths"], 0.5) / seen["coverage"])
    empty.fitted[:count], empty.baseline[:count] = True, np.exp(baseline.log_mean[used])
    empty.axes[:count, :count], empty.variances[:count] = axes.T, variances
    empty.response[:, :count] = in_month @ response
    return empty, baseline.months[used], notes


def _locked(months: pd.DatetimeIndex, options: Options) -> np.ndarray:
    days = [day for span in options.lockdowns or [] for day in pd.date_range(*span)]
    by_month = pd.DatetimeIndex(days).unique().to_period("M").value_counts()
    return by_month.reindex(months.to_period("M"), fill_value=0).to_numpy() >= LOCKED_DAYS


def _guess(data: Data, rng: np.random.Generator) -> dict[str, Any]:
    """A start near the reports, with the levels that they cannot see drawn from the prior."""
    levels = data.draw_levels(rng)
    cases = data.case_weeks
    exposure = cases.response[0].sum(1)
    seen = exposure > 0
    design = (cases.response[0] @ data.grid.fast)[seen] / exposure[seen, None]
    weights = np.sqrt(np.minimum(cases.counts[seen] + 0.5, 25))
    rates = np.log((cases.counts[seen] + 0.5) / exposure[seen])
    rows = np.vstack([weights[:, None] * design, data.growth_whitener])
    curve = np.linalg.lstsq(rows, np.r_[weights * rates, np.zeros(len(rows) - len(rates))])[0]
    cfr = np.log((data.death_weeks.counts.sum() + 0.5) / cases.counts.sum())
    if not data.death_weeks.fitted.any():
        cfr = levels[2] + log_expit(levels[3]) - levels[1]
    return {
        "case_curve": curve,
        "cfr_curve": np.full(data.grid.slow.shape[1], cfr),
        "free_levels": levels[[0, 3]],
    }
