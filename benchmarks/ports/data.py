"""A set-up's data, as the ports take it. They get the real days only, with no padding."""

from functools import partial
from typing import Any

import numpy as np

from benchmarks.peer import Task
from mahamari.models.indsci import dynamics
from mahamari.models.seirfansy.coordinates import FEWEST_SUSCEPTIBLE
from mahamari.models.seirfansy.prepare import TYPICAL_FATALITY
from mahamari.models.solvers.exponential import PAST, Delay, Propagator


def coordinates(task: Task) -> dict[str, Any]:
    frame = task.frame
    bent, features = len(frame.select), frame.bend.shape[1]
    sizes = {"dimension": len(frame.centre), "n_bending": bent, "n_features": features}
    return {"framed": int(task.is_helped), **sizes, **frame._asdict()}


def _reports(data: Any) -> dict[str, Any]:
    found: dict[str, Any] = {"days": int(data.days.sum()), "steps": data.steps_per_day}
    for name in ("cases", "deaths"):
        stream = getattr(data, name)
        found |= {
            f"n_{name}": stream.fitted.sum(),
            name: stream.counts[stream.fitted].astype(int),
            f"{name}_day": np.flatnonzero(stream.fitted) + 1,
            f"{name}_continues": stream.continues[: found["days"]].astype(int),
        }
    return found


def _chain(name: str, delay: Delay, exposed: Any) -> dict[str, Any]:
    """The same exponential step as ours, with its weights worked out beforehand."""
    return {
        f"n_{name}": len(delay.kept),
        f"{name}_kept": delay.kept,
        f"{name}_gain": delay.gain,
        f"{name}_at_once": delay.at_once,
        f"{name}_start": delay.links[..., PAST + 1] * exposed,
    }


def indsci(data: Any) -> dict[str, Any]:
    disease, priors, windows = data.disease, data.priors, len(data.node_used) + 1
    shares, fatality = data.people / data.people.sum(), np.array(disease.infection_fatality)
    width, by_age = 1 / data.steps_per_day, dynamics.State(*np.zeros((9, 9)))
    infectious = Propagator(partial(dynamics.progression, disease=disease), by_age, width).delay(
        partial(dynamics.infectiousness, disease=disease), ahead=True
    )
    onsets, dying = dynamics.delays(disease, data.steps_per_day)
    limits = [
        *(priors.e_initial.numbers, *[priors.beta.numbers] * windows, priors.tau.numbers),
        *data.node_limits.T,
        *(getattr(priors, n).numbers for n in ("delta_ifr", "d_ifr", "b", "delta_b")),
        *[priors.sigma.numbers] * 2,
    ]
    reports = _reports(data)
    return {
        **reports,
        **_chain("infectious", infectious, shares),
        **_chain("onset", onsets, 1.0),
        **_chain("dying", dying, shares @ fatality),
        **dict(zip(("low", "high"), np.transpose(limits), strict=True)),
        "windows": windows,
        "people": data.people,
        "contacts": np.array([data.lockdown_contacts, data.open_contacts]) / data.people,
        "unlocked": data.unlocked[: reports["days"]].astype(int),
        "fatality": fatality,
        "death_scale": data.fatality_scale / data.death_multiplier,
        "ifr_floor": data.ifr_floor,
        "bias_turn": data.bias_turn,
    }


def seirfansy(data: Any) -> dict[str, Any]:
    reports, priors = _reports(data), data.priors
    return {
        **reports,
        **data.rates.model_dump(),
        **data.outline._asdict(),
        **priors.model_dump(exclude={"flat_beta", "beta", "noise"}),
        "periods": len(data.in_period),
        "period": data.in_period.argmax(0)[: reports["days"]] + 1,
        "is_real": data.in_period.any(1) * 1.0,
        "population": data.population,
        "totals": data.totals,
        "beta_prior": priors.beta.numbers,
        "noise_prior": priors.noise.numbers,
        "tested_share": data.tested_share,
        "exposed_ratio": data.exposed_ratio,
        "typical_fatality": TYPICAL_FATALITY,
        "fewest_susceptible": FEWEST_SUSCEPTIBLE,
    }


PORTS = {"indsci": indsci, "seirfansy": seirfansy}
