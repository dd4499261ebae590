"""A region and its options, as the arrays that INDSCI-SIM takes."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mahamari.data.errors import InputError
from mahamari.data.region import AGE_BANDS, Region
from mahamari.models.base import FEWEST_DAYS, Axis, Setup, padded_length, require_enough
from mahamari.models.indsci.nodes import node_limits
from mahamari.models.indsci.options import Disease, Mixing, Options, Priors
from mahamari.models.streams import Stream, stream, wave_days

LEAD = pd.Timedelta(days=14)
DOUBLING_DAYS = 5  # of an epidemic's first weeks, to date the first death behind an opening total


class Data(NamedTuple):
    cases: Stream
    deaths: Stream
    days: Any  # 1 on the model's days, 0 on the padding
    waves: Any
    unlocked: Any
    scenario: Any  # a factor on each day's transmission, for forecasts
    people: Any
    lockdown_contacts: Any
    open_contacts: Any
    node_limits: Any
    node_used: Any  # 0 for the spare nodes that let all numbers of windows share a program
    bias_turn: Any
    fatality_scale: Any
    ifr_floor: Any
    death_multiplier: Any
    falling_ifr: bool
    likelihood: str
    steps_per_day: int | None  # None for the accurate solver
    disease: Disease
    priors: Priors


def prepare(region: Region, options: Options, days_ahead: int = 0) -> list[Setup]:
    """One set-up for each number of windows to try."""
    first_day, origin_note = origin(region, options)
    dates = pd.date_range(first_day, options.last_day(region))
    first_fitted = max(first_day, pd.Timestamp(options.start or first_day))
    require_enough(region, dates[dates >= max(first_fitted, region.counts.index[0])])
    length = padded_length(len(dates) + days_ahead)
    cases, deaths = (
        stream(region, n, dates, length, first_fitted, True) for n in ("cases", "deaths")
    )
    notes, warnings = [origin_note], []
    if options.likelihood == "lognormal":
        zeros = sum((s.fitted & (s.counts == 0)).sum() for s in (cases, deaths))
        cases, deaths = (s._replace(fitted=s.fitted & (s.counts > 0)) for s in (cases, deaths))
        notes += [f"The log-normal likelihood leaves out {zeros} reports of zero."] * bool(zeros)
    if cases.earlier > 0.1 * cases.counts.sum():
        warnings.append(
            f"{cases.earlier:,.0f} cases came before the model's first day, when it takes everyone "
            "to be susceptible. Its totals and ratios leave them out. Try an earlier start."
        )
    if not deaths.fitted.any():
        warnings.append("There are no deaths to fit, so little pins the number of infections.")

    people = region.population * age_shares(region, options)
    scale = _fatality_scale(people, options)
    if options.ifr == Options.model_fields["ifr"].default and not 0.5 < scale < 2:
        warnings.append(
            f"The assumed IFR, {options.ifr:.1%}, is India's. At this region's ages the same rates "
            f"give {options.ifr / scale:.2%}. The infections rest on it, so set the key ifr."
        )
    waves = wave_days(options.waves, dates, length)
    calendar = pd.date_range(first_day, periods=length)
    locked = np.zeros(length, bool)
    for first, last in [*(options.lockdowns or []), *options.local_lockdowns]:
        locked |= (calendar >= pd.Timestamp(first)) & (calendar <= pd.Timestamp(last))
    if locked[: len(dates)].any() and isinstance(options.contacts, list):
        warnings.append(
            "Lockdowns have no effect, since one contact matrix serves for all days. Give a matrix "
            "for each setting, or set lockdowns = []."
        )
    data = Data(
        cases=cases,
        deaths=deaths,
        days=(calendar <= dates[-1]) * 1.0,
        waves=np.reshape(list(waves.values()), (-1, length)),
        unlocked=1.0 - locked,
        scenario=np.ones(length),
        people=people,
        lockdown_contacts=contact_matrix(options, "lockdown_contacts"),
        open_contacts=contact_matrix(options, "open_contacts"),
        node_limits=None,
        node_used=None,
        bias_turn=np.asarray(options.bias_turn, float),
        fatality_scale=np.asarray(scale),
        ifr_floor=np.asarray(options.ifr_floor),
        death_multiplier=np.asarray(options.death_multiplier),
        falling_ifr=options.falling_ifr,
        likelihood=options.likelihood,
        steps_per_day=options.steps_per_day if options.solver == "fast" else None,
        disease=options.disease,
        priors=_within_population(options.priors, region),
    )
    axes = {"by_age": Axis("age", AGE_BANDS), "by_wave": Axis("wave", list(waves))}
    rivals = _rival_nodes(region, options, cases, len(dates))
    is_given = options.windows or options.nodes is not None
    room = len(rivals[0]) if is_given else _most_windows(options, length) - 1
    assumed = {"urf_deaths": options.death_multiplier, "initial_ifr": options.ifr}
    setup = Setup(data, dates, axes, assumed=assumed, notes=(*notes,), warnings=(*warnings,))
    return [_with_nodes(setup, nodes, room) for nodes in rivals]


def origin(region: Region, options: Options) -> tuple[pd.Timestamp, str]:
    """The model's day 0, and a sentence that says why."""
    if options.origin:
        return pd.Timestamp(options.origin), f"The model starts on {options.origin}, as given."
    counts = region.counts
    cases = counts["cases"].fillna(0).cumsum()
    day, why = cases.ge(cases.iloc[-1] / 10).idxmax(), "a tenth of the cases had been reported"
    deaths = counts.reindex(columns=["deaths", "deaths_days"]).query("deaths > 0")
    if len(deaths) and deaths.index[0] <= day:
        day, why = deaths.index[0], "the first death"
        if np.isinf(deaths["deaths_days"].iloc[0]):
            day -= pd.Timedelta(days=round(DOUBLING_DAYS * np.log2(deaths["deaths"].iloc[0])))
            why = "the first death, as dated from the opening total"
    if options.start and pd.Timestamp(options.start) > day:
        day, why = pd.Timestamp(options.start), "the first fitted day"
    day = min(day, counts.index[-1] - pd.Timedelta(days=FEWEST_DAYS - 1) + LEAD)
    return day - LEAD, f"The model starts on {day - LEAD:%Y-%m-%d}, two weeks before {why}."


def age_shares(region: Region, options: Mixing) -> np.ndarray:
    shares = region.age_shares if options.age_shares is None else np.array(options.age_shares)
    if shares is None:
        raise InputError(
            f'The ages of "{region.name}" are not known. Give nine shares, for '
            f"{', '.join(AGE_BANDS)}, with --set 'age_shares=[...]'."
        )
    return shares / shares.sum()


def contact_matrix(options: Mixing, key: str) -> np.ndarray:
    """A weighted sum of the settings' matrices. A lone matrix serves in and out of lockdown."""
    if isinstance(options.contacts, list):
        return np.array(options.contacts)
    if not isinstance(options.contacts, dict):
        raise InputError('Key "contacts": give a matrix, or a table of them by setting.')
    weights = {setting: weight for setting, weight in getattr(options, key).items() if weight}
    if missing := sorted(set(weights) - set(options.contacts)) or ["any setting"] * (not weights):
        raise InputError(f'Key "{key}": "contacts" has no matrix for {" or ".join(missing)}.')
    return np.sum([w * np.array(options.contacts[s]) for s, w in weights.items()], axis=0)


def _fatality_scale(people: np.ndarray, options: Options) -> float:
    """The factor on every delta that makes the age-averaged IFR the one asked for."""
    unscaled = np.average(options.disease.infection_fatality, weights=people)
    if options.ifr * max(options.disease.delta) >= unscaled:
        raise InputError(
            f'Key "ifr": {options.ifr:g} needs more deaths than there are severe cases. It is a '
            "fraction, not a percentage: write 0.003 for 0.3%."
        )
    return float(options.ifr / unscaled)


def _within_population(priors: Priors, region: Region) -> Priors:
    """Keep the first exposed below the population, where the prior's limit would pass it."""
    limits = priors.e_initial.limits
    if not limits or limits[1] <= region.population:
        return priors
    if limits[0] >= region.population:
        raise InputError(f'Key "priors.e_initial": it exceeds the population of "{region.name}".')
    return priors.model_copy(
        update={"e_initial": priors.e_initial.model_copy(update={"high": region.population})}
    )


def _most_windows(options: Options, days: int) -> int:
    return options.max_windows or int(np.clip(np.ceil(days / 60), 3, 12))


def _rival_nodes(region: Region, options: Options, cases: Stream, days: int) -> list[np.ndarray]:
    if options.nodes is not None:
        if options.nodes and options.nodes[-1][0] >= days:
            raise InputError(
                f'Key "nodes": day {options.nodes[-1][0]:g} is after the {days} days of '
                f'"{region.name}". Drop that node, or fit to a later date.'
            )
        return [np.reshape(options.nodes, (-1, 2))]
    rivals = node_limits(cases, days, options.windows or _most_windows(options, days))
    if options.windows and len(rivals) < options.windows:
        raise InputError(
            f'Key "windows": "{region.name}" has data for {len(rivals)} at most, of 4 weeks each.'
        )
    return rivals[-1:] if options.windows else rivals


def _with_nodes(setup: Setup, nodes: np.ndarray, room: int) -> Setup:
    windows = len(nodes) + 1
    data = setup.data._replace(
        node_limits=np.concatenate([nodes, np.tile([0.0, 1.0], (room - len(nodes), 1))]).T,
        node_used=(np.arange(room) < len(nodes)) * 1.0,
    )
    keys = {name: name for name in ("e_initial", "beta", "delta_ifr", "d_ifr", "b", "delta_b")}
    keys |= {"tau_1": "tau", "sigma_1": "sigma", "sigma_2": "sigma"}
    limits = {
        site: (span[0], span[1], f"priors.{key}")
        for site, key in keys.items()
        if (span := getattr(data.priors, key).limits)
    }
    limits["node"] = (nodes[:, 0], nodes[:, 1], "nodes")
    fast = data.steps_per_day is not None
    return Setup(
        data,
        setup.dates,
        axes={
            **setup.axes,
            "beta": Axis("window", range(1, windows + 1)),
            "node": Axis("boundary", range(1, windows)),
        },
        guess=partial(_guess, data),
        refinements=tuple(
            data._replace(steps_per_day=n * data.steps_per_day) for n in (2, 4) if fast
        ),
        accurate=data._replace(steps_per_day=None) if fast else None,
        limits=limits,
        assumed=setup.assumed,
        notes=setup.notes,
        warnings=setup.warnings,
        label={"windows": windows},
    )


def _guess(data: Data, rng: np.random.Generator) -> dict[str, Any]:
    """A start at which the epidemic grows gently in every window."""
    days = data.days.sum()
    nodes = np.where(data.node_used > 0, rng.uniform(*data.node_limits), data.node_limits.mean(0))
    edges = np.concatenate([[0], np.where(data.node_used > 0, nodes, days), [days]])
    tau = np.exp(rng.uniform(np.log(100), np.log(700)))
    contacts = np.abs(np.linalg.eigvals(data.open_contacts)).max()
    threshold = data.disease.lambda_m / contacts * np.exp((edges[1:] + edges[:-1]) / 2 / tau)
    beta = threshold * rng.uniform(1.0, 1.6, len(threshold))
    # Most of the prior puts the fall of the IFR after the data end, where it has no gradient.
    fall = {"d_ifr": rng.uniform(60, max(days, 120)), "delta_ifr": np.exp(rng.uniform(2, 5))}
    return fall | {"node": nodes, "tau_1": tau, "beta": beta, "sigma_1": 1.0, "sigma_2": 1.0}
