"""A region and its options, as the arrays that SEIR-fansy takes."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logit

from mahamari.data.errors import InputError
from mahamari.data.region import STREAMS, Region
from mahamari.models.base import Axis, Setup, TooLittleData, padded_length, require_enough
from mahamari.models.seirfansy.coordinates import Outline, outline
from mahamari.models.seirfansy.options import Options, Priors, Rates
from mahamari.models.streams import Stream, stream, wave_days

SHORTEST_PERIOD = 7  # days; a shorter one at the start of a late epidemic joins the next
CASES_ALONE = ("binomial", "poisson")
LONGEST_ILLNESS = 60  # days
TYPICAL_FATALITY = 0.02  # the centre of the prior, where the fatality is estimated


class Data(NamedTuple):
    cases: Stream
    deaths: Stream
    recoveries: Stream | None
    days: Any  # 1 on the model's days, 0 on the padding
    waves: Any
    in_period: Any  # (period, day); spare periods have no days, and let regions share a program
    blend: Any  # (period, day); how much of each period's beta and fatality a day takes
    outline: Outline
    scenario: Any  # a factor on each day's transmission, for forecasts
    population: Any
    totals: Any  # confirmed, recovered and deceased by the first day
    fatality: Any  # None where it is estimated
    tested_share: float
    exposed_ratio: float
    given_compartments: tuple[tuple[str, float], ...]
    recommended: bool
    likelihood: str
    solver: str
    steps_per_day: int
    rates: Rates
    priors: Priors


def prepare(region: Region, options: Options, days_ahead: int = 0) -> list[Setup]:
    last = options.last_day(region)
    asked = pd.date_range(options.start or region.counts.index[0], last)
    require_enough(region, asked)
    totals, notes = _running_totals(region, options, last)
    first = _first_day(totals, asked, options)
    if first > asked[0]:
        notes.append(
            f"The fit starts on {first:%Y-%m-%d}, the first day with {options.min_active} or more "
            "active cases."
        )
    dates = pd.date_range(first, last)
    require_enough(region, dates)
    length = padded_length((len(asked) if options.start else len(dates)) + days_ahead)
    # The first day's reports are in the initial state. Only the published form fits them too.
    first_fitted = dates[1] if options.recommended else first
    cases, deaths, recoveries = (stream(region, n, dates, length, first_fitted) for n in STREAMS)
    firsts, room = _periods(options, dates, length)
    period = np.searchsorted(firsts, pd.date_range(first, periods=length), side="right") - 1
    notes.insert(0, f"The periods, from 1, begin on {', '.join(firsts.strftime('%Y-%m-%d'))}.")
    waves = wave_days(options.waves, dates, length)

    fatality = options.fatality
    if fatality is None and not (options.recommended and deaths.fitted.any()):
        # As in the authors' package: deaths over outcomes, on the fitted days.
        outcomes = totals.loc[last] - totals.shift(fill_value=0).loc[first]
        fatality = outcomes["deaths"] / max(outcomes["deaths"] + outcomes["recoveries"], 1)
    in_period = (period == np.arange(room)[:, None]) * 1.0
    initial = _initial_totals(totals.loc[first], options, region)
    data = Data(
        cases=cases,
        deaths=deaths,
        recoveries=recoveries
        if _has_recoveries(region, last) and options.likelihood == "multinomial"
        else None,
        days=(np.arange(length) < len(dates)) * 1.0,
        waves=np.reshape(list(waves.values()), (-1, length)),
        in_period=in_period,
        blend=_gliding(in_period, len(dates)) if options.glide else in_period,
        outline=outline(cases, in_period, len(dates), initial, region.population, options.rates),
        scenario=np.ones(length),
        population=np.asarray(region.population, float),
        totals=initial,
        fatality=None if fatality is None else np.asarray(fatality, float),
        tested_share=options.initial.tested_share,
        exposed_ratio=options.initial.exposed_ratio,
        given_compartments=tuple(options.initial.compartments.items()),
        recommended=options.recommended,
        likelihood=options.likelihood,
        solver=options.solver,
        steps_per_day=options.steps_per_day,
        rates=options.rates,
        priors=options.priors,
    )
    _require_room(data, region, first)
    periods, changes = Axis("period", firsts), Axis("change", firsts[1:])
    checked = options.solver == "ode"
    flat = None if options.recommended else options.priors.flat_beta.limits
    warnings = [
        f'Key "priors.{key}" has no effect with this form and likelihood.'
        for key in options.unread_priors
    ]
    if not deaths.fitted.any() or (fatality is None and options.likelihood in CASES_ALONE):
        warnings.append("No deaths are fitted, so the IFRs say nothing.")
    setup = Setup(
        data,
        dates,
        axes=dict.fromkeys(("beta", "r", "r0", "fatality"), periods)
        | dict.fromkeys(("log_beta_ratio", "log_r_drift", "logit_fatality"), changes)
        | {"by_wave": Axis("wave", list(waves))},
        guess=partial(_guess, data),
        refinements=tuple(
            data._replace(steps_per_day=n * data.steps_per_day) for n in (2, 4) if checked
        ),
        accurate=data._replace(solver="accurate") if checked else None,
        limits={"beta": (*flat, "priors.flat_beta")} if flat else {},
        assumed={} if fatality is None else {"fatality": float(fatality)},
        notes=tuple(notes),
        warnings=tuple(warnings),
    )
    return [setup]


def _has_recoveries(region: Region, last: pd.Timestamp) -> bool:
    """Many sources stop counting them, and old cases would then seem to be active still."""
    totals = region.counts.reindex(columns=list(STREAMS)).loc[:last].fillna(0).cumsum()
    old = totals["cases"].asfreq("D").ffill().shift(LONGEST_ILLNESS, fill_value=0)
    lingering = old - totals["recoveries"] - totals["deaths"]
    return totals["recoveries"].any() and not (lingering > 0.1 * totals["cases"] + 50).any()


def _running_totals(
    region: Region, options: Options, last: pd.Timestamp
) -> tuple[pd.DataFrame, list[str]]:
    days = pd.date_range(region.counts.index[0], last)
    totals = region.counts.reindex(index=days, columns=list(STREAMS)).fillna(0).cumsum()
    if _has_recoveries(region, last):
        return totals, []
    stay = options.rates.d_outcome
    still_ill = (1 - 1 / stay) ** np.arange(len(days))
    active = np.convolve(np.diff(totals["cases"], prepend=0), still_ill)[: len(days)]
    totals["recoveries"] = (totals["cases"] - totals["deaths"] - active).clip(lower=0).round()
    return totals, [
        "The data have no recoveries, or too few to be all of them, so cases are taken to end "
        f"after {stay:g} days on average. "
        "That sets the first day's active cases and, in the published form, the death rate."
    ]


def _first_day(totals: pd.DataFrame, asked: pd.DatetimeIndex, options: Options) -> pd.Timestamp:
    """The model grows from its initial state alone, so it needs some active cases to start from."""
    if options.initial.confirmed is not None and asked[0] in totals.index:
        return asked[0]
    active = (totals["cases"] - totals["recoveries"] - totals["deaths"]).reindex(asked)
    if not (active >= options.min_active).any():
        raise TooLittleData(
            f"No day has {options.min_active} active cases to start from. Try a lower min_active."
        )
    return active.ge(options.min_active).idxmax()


def _periods(
    options: Options, dates: pd.DatetimeIndex, length: int
) -> tuple[pd.DatetimeIndex, int]:
    """Each period's first day, and how many periods to leave room for."""
    soonest = dates[0] + pd.Timedelta(days=SHORTEST_PERIOD)
    if options.periods is None:
        # Counted back from the end, so that the last period is never a stub.
        later = pd.date_range(
            end=dates[-1] - pd.Timedelta(days=20), periods=length // 21, freq="21D"
        )
        return dates[:1].append(later[later >= soonest]), length // 21 + 1
    given = pd.to_datetime(options.periods)
    is_late = options.start is None or dates[0] > pd.Timestamp(options.start)
    later = given[(given >= soonest if is_late else given > dates[0]) & (given <= dates[-1])]
    return dates[:1].append(later), max(len(given), len(later) + 1)


def _gliding(in_period: np.ndarray, days: int) -> np.ndarray:
    """Weights for straight lines from the middle of each period to the middle of the next."""
    fitted = in_period[in_period.any(1), :days]
    middles = fitted @ np.arange(days) / fitted.sum(1)
    heights = np.eye(len(in_period), len(middles))
    return np.array([np.interp(np.arange(in_period.shape[1]), middles, row) for row in heights])


def _initial_totals(read: pd.Series, options: Options, region: Region) -> np.ndarray:
    given = (options.initial.confirmed, options.initial.recovered, options.initial.deceased)
    from_data = read[["cases", "recoveries", "deaths"]]
    totals = np.array([d if g is None else g for g, d in zip(given, from_data, strict=True)], float)
    if totals[0] <= totals[1:].sum():
        raise InputError(
            f'Key "initial": "{region.name}" would start with no active cases. "confirmed" must '
            'exceed "recovered" plus "deceased".'
        )
    return totals


def _require_room(data: Data, region: Region, first: pd.Timestamp) -> None:
    """A fixed initial state can hold more people than there are."""
    confirmed, recovered, deceased = data.totals
    scale = 1 / (data.tested_share * (1 - data.rates.f))
    needed = scale * (confirmed + data.exposed_ratio * (confirmed - recovered - deceased))
    needed = 0 if data.recommended else needed
    if max(needed, sum(count for _, count in data.given_compartments)) >= region.population:
        raise TooLittleData(
            f"The initial state on {first:%Y-%m-%d} holds more people than there are. Try an "
            'earlier start, a higher initial.tested_share, or form = "recommended".'
        )


def _guess(data: Data, rng: np.random.Generator) -> dict[str, Any]:
    """A start at which the epidemic grows gently, with about as many cases as were reported."""
    periods = len(data.in_period)
    beta, share = rng.uniform(0.15, 0.3), np.exp(rng.uniform(np.log(0.02), np.log(0.4)))
    if not data.recommended:
        return {"beta": beta * rng.uniform(1, 1.6, periods), "r": np.full(periods, share)}
    return {
        "logit_attack": logit(
            np.minimum(data.outline.infected[-1].sum() / share, rng.uniform(0.3, 0.9))
        ),
        "log_r_drift": np.zeros(periods - 1),
        "first_beta_ratio": 1.0,
        "log_beta_ratio": rng.normal(0, 0.05, periods - 1),
        "logit_first_fatality": logit(TYPICAL_FATALITY),
        "logit_fatality": np.full(periods - 1, logit(TYPICAL_FATALITY)),
        "noise_cases": 1.0,
        "noise_deaths": 1.0,
    }
