"""One sweep of the second stage's Gibbs sampler, for one chain. `hierarchy` has its model."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mahamari.models.joint.options import LEVELS, LOCAL, ZONE_SPREAD, Pooling
from mahamari.models.joint.surveys import UNKNOWNS, log_fit

SIZE = len(LEVELS)
FREEDOM = 4  # of the half-t priors on spreads (Huang and Wand 2013)
PROPOSALS = 8  # draws that a region is offered in each sweep
BLOCKS = 3  # of regions, whose moves the surveys of the whole country judge together


class Given(NamedTuple):
    # The first stage's draws, of all regions end to end.
    levels: Any
    profiles: Any
    old_prior: Any
    shared: Any
    regional: Any  # the rounds that have results for regions
    member: Any  # (zone, region)
    centre: Any
    variance: Any
    spread: Any


class State(NamedTuple):
    picks: Any
    country: Any
    zones: Any
    between: Any
    zone_sds: Any
    unknowns: Any


def noise(given: Given, draws: np.ndarray, shape: tuple[int, int], rng: np.random.Generator) -> Any:
    """The random numbers of (chain, sweep) sweeps, which NumPy makes far faster than XLA."""
    (zones, regions), rounds = given.member.shape, len(given.shared.logits)

    def normal(*size: int) -> np.ndarray:
        return rng.standard_normal(shape + size)

    def for_spread(count: int, size: int, *each: int) -> tuple[np.ndarray, np.ndarray]:
        gammas = rng.standard_gamma((FREEDOM + size) / 2, (*shape, *each, size))
        return gammas, normal(*each, FREEDOM + size - 1 + count, size)

    offers = (rng.random((*shape, regions, PROPOSALS)) * draws[:, None]).astype(int)
    return {
        "regions": (
            (np.cumsum(draws) - draws)[:, None] + offers,
            -np.log(rng.standard_exponential((*shape, regions, PROPOSALS + 1))),
            rng.integers(BLOCKS, size=(*shape, regions)),
            rng.standard_exponential((*shape, BLOCKS)),
        ),
        "assays": (
            np.exp(rng.uniform(-2, np.log(np.pi / 2), (*shape, rounds, 1))),
            normal(rounds, UNKNOWNS),
            rng.standard_exponential((*shape, rounds)),
        ),
        "centres": (normal(SIZE), normal(zones, SIZE), normal(zones, SIZE)),
        "departures": normal(2, regions, SIZE),
        "between": for_spread(regions, SIZE),
        "zones": for_spread(zones, 1, SIZE),
    }


@partial(jax.jit, static_argnames="pooling")
def advance(given: Given, states: State, noise: Any, pooling: Pooling) -> tuple[State, State]:
    """Each chain's last state, and its state after every sweep."""

    def step(state: State, noise: Any) -> tuple[State, State]:
        state = _sweep(given, state, noise, pooling)
        return state, state

    return jax.vmap(partial(jax.lax.scan, step))(states, noise)


def _sweep(given: Given, s: State, noise: Any, pooling: Pooling) -> State:
    """The country, its zones and the spreads are each drawn exactly, given the rest."""
    covariance = s.between + np.diag(LOCAL**2)
    precision = _inverse(covariance)
    s = s._replace(picks=_move_regions(given, s, precision, *noise["regions"]))
    s = s._replace(unknowns=_move_assays(given, s, *noise["assays"]))
    if pooling != "none":
        s = _move_centres(given, s, covariance, *noise["centres"])
    if pooling == "partial":
        # The part of each region's departure that is not local, given the two's sum.
        guess = noise["departures"][0] @ jnp.linalg.cholesky(s.between).T
        miss = given.levels[s.picks] - _centres(given, s) - guess - LOCAL * noise["departures"][1]
        departures = guess + miss @ precision @ s.between
        s = s._replace(between=_spread_of(departures, s.between, given.spread, *noise["between"]))
        if len(s.zones) > 1:
            rows, now = s.zones.T[..., None], s.zone_sds[:, None, None] ** 2
            variances = _spread_of(rows, now, ZONE_SPREAD * given.spread[:, None], *noise["zones"])
            s = s._replace(zone_sds=jnp.sqrt(variances[:, 0, 0]))
    return s


def _centres(given: Given, s: State) -> Array:
    return s.country + given.member.T @ s.zones


def _move_regions(
    given: Given,
    s: State,
    precision: Array,
    offers: Array,
    gumbel: Array,
    blocks: Array,
    bar: Array,
) -> Array:
    """Choose among a region's draw and a few others; then let the country's surveys object."""
    shared, rounds = given.shared, given.regional
    base, gain = shared.assays.response(s.unknowns)
    offers = jnp.column_stack([s.picks, offers])
    gaps = given.levels[offers] - _centres(given, s)[:, None]
    weights = -(gaps @ precision * gaps).sum(-1) / 2 - given.old_prior[offers]
    found = base[rounds] + (given.profiles[offers[..., None], rounds] * gain[rounds]).sum(-1)
    logits, scales = (table[rounds, :-1].T[:, None] for table in (shared.logits, shared.scales))
    weights += log_fit(found, logits, scales).sum(-1)
    chosen = offers[np.arange(len(offers)), (weights + gumbel).argmax(-1)]

    old, new = ((given.profiles[p] * gain).sum(-1) * shared.eligible.T for p in (s.picks, chosen))
    picks, whole, national = (
        s.picks,
        base + old.sum(0),
        (shared.logits[:, -1], shared.scales[:, -1]),
    )
    for number in range(BLOCKS):
        block = blocks == number
        moved = whole + (block[:, None] * (new - old)).sum(0)
        accept = (log_fit(moved, *national) - log_fit(whole, *national)).sum() > -bar[number]
        whole, picks = jnp.where(accept, moved, whole), jnp.where(accept & block, chosen, picks)
    return picks


def _move_assays(given: Given, s: State, angle: Array, fresh: Array, bar: Array) -> Array:
    """A Metropolis step of random length that leaves the standard normal as it is."""
    shared = given.shared
    tried = jnp.stack([s.unknowns, jnp.cos(angle) * s.unknowns + jnp.sin(angle) * fresh])
    positive = shared.positive(tried, given.profiles[s.picks])
    before, after = log_fit(positive, shared.logits, shared.scales).sum(-1)
    return jnp.where((after - before > -bar)[:, None], tried[1], tried[0])


def _move_centres(given: Given, s: State, covariance: Array, *normals: Array) -> State:
    """Country and zones together: a draw from their prior, corrected by what it misses."""
    sizes = given.member.sum(1, keepdims=True)
    country, zones = given.centre + jnp.sqrt(given.variance) * normals[0], s.zone_sds * normals[1]
    error = normals[2] @ jnp.linalg.cholesky(covariance).T / jnp.sqrt(sizes)  # of a zone's mean
    miss = (given.member @ given.levels[s.picks] / sizes - country - zones - error)[..., None]
    precision = _inverse(covariance / sizes[..., None] + jnp.diag(s.zone_sds**2))
    shift = _inverse(precision.sum(0) + jnp.diag(1 / given.variance)) @ (precision @ miss).sum(0)
    pull = (precision @ (miss - shift))[..., 0]
    return s._replace(country=country + shift[:, 0], zones=zones + s.zone_sds**2 * pull)


def _spread_of(rows: Array, current: Array, scale: Array, gammas: Array, normals: Array) -> Array:
    """The covariance of (..., row, size) normals about zero, whose sds have half-t priors."""
    mixing = gammas / (FREEDOM * _inverse(current).diagonal(0, -2, -1) + scale**-2.0)
    root = jnp.linalg.cholesky(
        rows.mT @ rows + 2 * FREEDOM * mixing[..., None] * np.eye(rows.shape[-1])
    )
    return root @ _inverse(normals.mT @ normals) @ root.mT  # inverse Wishart


def _inverse(matrix: Array) -> Array:
    """Of small positive definite matrices, by elimination: a call to LAPACK costs far more."""
    for k, unit in enumerate(np.eye(matrix.shape[-1])):
        pivot, row, column = matrix[..., k, k, None, None], matrix[..., k, :], matrix[..., :, k]
        rest = matrix - column[..., :, None] * row[..., None, :] / pivot
        cross = unit[:, None] * row[..., None, :] - column[..., :, None] * unit
        edges = jnp.where(np.diag(unit) > 0, 1.0, cross)
        matrix = jnp.where(unit[:, None] + unit > 0, edges / pivot, rest)
    return matrix
