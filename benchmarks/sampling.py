"""Time to a converged posterior: our engine, Stan and the stock way."""

import sys
import tempfile
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import stock
from benchmarks.job import Job
from benchmarks.measure import in_new_process, peak_megabytes, show, timed
from benchmarks.peer import Attempt, Task
from benchmarks.ports import Stan, Unavailable
from mahamari.inference.problem import Fit

HEADER = (
    *("Sampler", "Outcome", "CPU s", "ms a gradient", "Effective draws a second"),
    *("Ours is faster by", "Compile, CPU s", "Peak MB"),
)


def run(job: Job, options: Namespace) -> None:
    _, with_compiling = timed(lambda: job.first_fit)
    megabytes = peak_megabytes()
    ours = [timed(partial(job.fit, 0))]
    tasks = {
        "our starts": Task.with_our_starts(
            job.posterior, options.budget, job.settings.target_accept
        ),
        "defaults": Task.with_defaults(job.posterior, options.defaults_budget),
    }
    attempts = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, sample in _peers(job, options, Path(folder)).items():
            try:
                for way, task in tasks.items():
                    attempts[f"{name}, {way}"] = attempt = sample(task)
                    print(name, way, *_cells(job, attempt, np.nan), sep=" | ", file=sys.stderr)
            except Unavailable as reason:
                print(f"\n{name} is left out: {reason}")
            ours.append(timed(partial(job.fit, len(ours))))  # between the peers, with a new seed

    fits, seconds = zip(*ours, strict=True)
    speed, passed = sum(map(_worst_ess, fits)) / sum(seconds), sum(f.status == "ok" for f in fits)
    our_row = [
        "Ours",
        f"ok with {passed} of {len(fits)} seeds",
        f"{np.mean(seconds):.1f}",
        f"{1e3 * sum(seconds) / sum(fit.gradients for fit in fits):.2f}",
        f"{speed:.1f}",
        "",
        f"{with_compiling - seconds[0]:.0f}",
        f"{megabytes:.0f}",
    ]
    to_beat = speed if passed == len(fits) else np.nan
    show(HEADER, [our_row, *([name, *_cells(job, a, to_beat)] for name, a in attempts.items())])
    each = ", ".join(f"{fit.gradients:,} in {spent:.1f} s" for fit, spent in ours)
    print(f"\nOur gradients, by seed: {each}.", flush=True)


def _peers(job: Job, options: Namespace, folder: Path) -> dict[str, Callable[[Task], Attempt]]:
    peers: dict[str, Callable[[Task], Attempt]] = {}
    if "stan" in options.peers:
        peers["Stan"] = Stan(job, options.stan_python, folder).sample
    chosen = (job.problem, *job.problem.rivals)[job.first_fit.chosen]
    if "stock" in options.peers and chosen.accurate is not None:
        peers["The stock way"] = partial(
            in_new_process, stock.sample, chosen.model, chosen.accurate
        )
    return peers


def _worst_ess(fit: Fit) -> float:
    return min(np.min(fit.convergence[name][1:]) for name in fit.latent)


def _cells(job: Job, attempt: Attempt, our_speed: float) -> list[str]:
    """A peer that did not converge gets no speed and no ratio."""
    speed = np.nan
    if attempt.verdict is None:
        outcome = "budget spent" + f" in iteration {attempt.iterations}" * bool(attempt.iterations)
    elif attempt.is_ok:
        ours = job.posterior.positions
        gap = np.abs((attempt.positions.mean((0, 1)) - ours.mean(0)) / ours.std(0)).max()
        outcome = f"ok; means within {gap:.2f} sd of ours"
        speed = attempt.verdict.ess[0] / attempt.seconds
    else:
        outcome = f"after {attempt.iterations} iterations, {'; '.join(attempt.verdict.faults)}"
    figures = [
        (attempt.seconds, 1),
        (1e3 * attempt.seconds / (attempt.gradients or np.nan), 2),
        (speed, 1),
        (our_speed / speed, 1),
        (attempt.compile_seconds, 0),
        (attempt.megabytes, 0),
    ]
    return [outcome, *("" if np.isnan(x) else f"{x:.{digits}f}" for x, digits in figures)]
