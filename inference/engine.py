"""Fit many posteriors at once: search, sample each mode, check, and extend where needed."""

import hashlib
import logging
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from mahamari.inference import compiled, draws, runtime, solver_check
from mahamari.inference.converge import converge
from mahamari.inference.convergence import MIN_WEIGHT
from mahamari.inference.density import Density
from mahamari.inference.journal import Journal
from mahamari.inference.lanes import Lanes, batch_size_for
from mahamari.inference.modes import Mixture, explore
from mahamari.inference.optima import NoDensity
from mahamari.inference.problem import Fit, Problem, Settings
from mahamari.inference.programs import Evaluate
from mahamari.inference.target import Job, Target, generator, random_keys

# A less simple rival wins only by this much log evidence: "strong", for Kass and Raftery (1995).
DECISIVE = 3.0
ADVICE = "Try a larger sampler.max_gradients, a simpler model, or narrower priors."
log = logging.getLogger(__name__)


def fit(
    problems: Sequence[Problem],
    settings: Settings,
    seed: int,
    *,
    checkpoints: Path | None = None,
    progress: Callable[[Fit], None] | None = None,
) -> Generator[Fit, None, None]:
    """Yield each problem's fit as it ends.

    A problem's checkpoint is removed when the caller asks for the next fit, so save each first.
    While this runs, use `evaluate` to run a model: NumPyro itself is not thread-safe.
    """
    devices = runtime.devices(settings.device)
    batch_size = settings.batch_size or batch_size_for(devices, len(problems) * settings.chains)
    lanes = Lanes(devices, batch_size)
    # Enough fits to fill every batch while some are being judged. No more, so memory stays flat.
    at_once = min(3 * lanes.workers // 2 * -(-batch_size // settings.chains), 512)

    def journal_of(problem: Problem) -> Path | None:
        name = hashlib.sha256(problem.name.encode()).hexdigest()[:32]
        return checkpoints / f"{name}.journal" if checkpoints else None

    def work(problem: Problem) -> Fit:
        rng = generator(seed, problem.name)
        return _guarded(problem, Job(settings, lanes, Journal(journal_of(problem)), rng))

    waiting = iter(problems)
    running: dict[Future[Fit], Problem] = {}
    with threadpool_limits(1), ThreadPoolExecutor(at_once) as pool:
        try:
            running |= {pool.submit(work, p): p for p in islice(waiting, at_once)}
            while running:
                future = wait(running, return_when=FIRST_COMPLETED).done.pop()
                problem, result = running.pop(future), future.result()
                running |= {pool.submit(work, p): p for p in islice(waiting, 1)}
                if progress:
                    progress(result)
                yield result
                if journal := journal_of(problem):
                    journal.unlink(missing_ok=True)
        finally:
            lanes.close()


def evaluate(
    model: Callable[[Any], Any],
    data: Any,
    values: Mapping[str, np.ndarray],
    rng: np.random.Generator,
    *,
    count: int | None = None,
    redraw: bool = False,
    only: tuple[str, ...] | None = None,
    device: str = "auto",
) -> dict[str, np.ndarray]:
    """Every site of a model, for rows of latent values. Missing ones are drawn from the prior.

    With `redraw`, there are new observations too. `count` is needed only where no value is given.
    Asking for `only` some sites saves compiling and computing the rest.
    """
    on = runtime.devices(device)[0]
    density, arrays = Density.of(model, data)
    keys = random_keys(rng, count or len(next(iter(values.values()))))
    program = Evaluate(density, redraw, only, effort=int(len(keys) >= 1000))
    return compiled.over_draws(program, arrays, (dict(values), keys), on)


def _guarded(problem: Problem, job: Job) -> Fit:
    """One fit's failure is its own. A full disk or an interruption is everybody's."""
    try:
        result = _fit_one(problem, job)
    except (OSError, CancelledError):
        raise
    except NoDensity:
        reason = (
            "No starting point has a finite density. Look for NaN in the data, or for counts that "
            "this likelihood cannot produce, and try the recommended one."
        )
        result = Fit(problem.name, "failed", reason)
    except Exception as error:
        log.debug("%s failed", problem.name, exc_info=True)
        reason = (
            f"The sampler stopped on {type(error).__name__}: {str(error)[:300]}. Try another seed."
        )
        result = Fit(problem.name, "failed", reason)
    if job.journal.was_damaged:
        result.notes.append("Its checkpoint was damaged, so the work from there on was done again.")
    result.gradients, result.seconds = job.gradients, job.seconds
    return result


def _fit_one(problem: Problem, job: Job) -> Fit:
    result = Fit(problem.name, "ok")
    mixture = _best_rival(problem, job, result)
    chosen = mixture.target.problem
    for result.refinement, data in enumerate([chosen.data, *chosen.refinements]):
        if result.refinement:
            mixture = explore(Target(job, chosen, data))
        outcome = converge(mixture)
        positions, result.sample_stats = draws.equally_weighted(mixture, list(outcome.verdicts))
        if chosen.accurate is None:
            break
        accurate, rows = Target(job, chosen, chosen.accurate), np.concatenate(positions)
        result.solver_efficiency = solver_check.efficiency(mixture.target, accurate, rows)
        if result.solver_efficiency >= solver_check.MIN_EFFICIENCY or outcome.faults:
            break
    if len(mixture.parts) == 1:
        mixture.weigh(proposals=600)
    draws.fill_in(result, mixture, outcome, positions)

    faults = list(outcome.faults)
    if result.solver_efficiency < solver_check.MIN_EFFICIENCY:
        faults.append(
            f"the solver's step moves the posterior (efficiency {result.solver_efficiency:.2f}), "
            "and needs to be finer"
        )
    if any(mode.weight >= MIN_WEIGHT and not mode.kept for mode in result.modes):
        faults.append("there are more modes than can be sampled, and one left out may matter")
    if faults:
        text = "; ".join(faults)
        result.status, result.reason = "unconverged", f"The checks failed: {text}. {ADVICE}"
    return result


def _best_rival(problem: Problem, job: Job, result: Fit) -> Mixture:
    """The simplest rival whose evidence is not decisively beaten."""
    targets = [Target(job, rival, rival.data) for rival in (problem, *problem.rivals)]
    targets[0].compile_sampling()
    mixtures = [explore(target) for target in targets]
    if problem.rivals:
        result.rivals = tuple(mixture.log_evidence for mixture in mixtures)
        result.rival_medians = tuple(map(draws.heaviest_medians, mixtures))
        evidence = np.array([estimate for estimate, _ in result.rivals])
        result.chosen = int(np.argmax(evidence > evidence.max() - DECISIVE))
    return mixtures[result.chosen]
