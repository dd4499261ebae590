"""One posterior as the algorithms see it: NumPy in and out, over the compiled programs."""

import hashlib
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from mahamari.inference import compiled, frame, partition
from mahamari.inference.density import Density
from mahamari.inference.journal import Journal, fingerprint
from mahamari.inference.lanes import Lanes
from mahamari.inference.nuts import CHUNK, Transitions
from mahamari.inference.problem import Problem, Settings
from mahamari.inference.programs import Advance, Complete, Descend, Describe, OverDraws, Start, View
from mahamari.inference.search import Point

_POINT = Point(0, 0, 0)
_RESULTS = {Descend: (_POINT, 0), Advance: Transitions(_POINT, 0, 0, 0, 0, 0)}


def generator(seed: int, *names: object) -> np.random.Generator:
    """Random numbers that depend on the seed and on names, never on a place in a batch."""
    return np.random.default_rng([seed, *hashlib.sha256(repr(names).encode()).digest()])


def random_keys(rng: np.random.Generator, count: int) -> np.ndarray:
    return rng.integers(2**32, size=(count, 2), dtype=np.uint32)


@dataclass
class Job:
    """What all the targets of one fit share."""

    settings: Settings
    lanes: Lanes
    journal: Journal
    rng: np.random.Generator
    gradients: int = 0
    seconds: float = 0.0


class Target:
    def __init__(self, job: Job, problem: Problem, data: Any) -> None:
        self.job, self.problem, self.rng = job, problem, job.rng
        self.density, self.arrays = Density.of(problem.model, data)
        self.size = self.density.size
        self.whole = partition.whole(self.size)
        plain = frame.linear(np.zeros(self.size), np.eye(self.size))
        self.plain = View(self.arrays, plain, self.whole, np.array(0))

    def starts(self, count: int) -> np.ndarray:
        guess = self.problem.guess or (lambda _: {})
        guesses = [
            {k: np.asarray(v, float) for k, v in guess(self.rng).items()} for _ in range(count)
        ]
        normal = self.rng.normal(size=(count, self.size))
        return self.over_draws(Start(self.density), normal, compiled.stack(guesses))

    def descend(
        self, view: View, starts: Sequence[np.ndarray] | np.ndarray, budget: int
    ) -> list[Point]:
        results = self._map(Descend(self.density), [(view, z, np.array(budget)) for z in starts])
        self.job.gradients += sum(int(evaluations) for _, evaluations in results)
        return [point for point, _ in results]

    def advance(
        self, view: View, points: Sequence[Point], steps: Any, gains: np.ndarray, accept: float
    ) -> Transitions:
        """A chunk of each chain, as (chain, draw, ...) arrays."""
        chains = zip(points, steps, random_keys(self.rng, len(points)), strict=True)
        lanes = [(view, point, step, gains, np.array(accept), key) for point, step, key in chains]
        chunk = compiled.stack(self._map(Advance(self.density), lanes))
        self.job.gradients += int(chunk.n_steps.sum())
        return chunk

    def compile_sampling(self) -> None:
        """On a spare core, while the search is compiled and run."""
        zeros, size = np.zeros(self.size), self.job.lanes.batch_size
        point, key = Point(zeros, np.zeros(()), zeros), np.zeros(2, np.uint32)
        lane = (self.plain, point, np.zeros(()), np.zeros(CHUNK), np.zeros(()), key)
        arguments = compiled.stack([lane] * size) if size > 1 else lane
        self._compile_ahead([(Advance(self.density), arguments, size > 1)])

    def compile_outputs(self) -> None:
        """While the first chains run. Any sooner, their tracing would hold up the search."""
        block = np.zeros((compiled.BLOCK, self.size))
        keys = np.zeros((compiled.BLOCK, 2), np.uint32)
        describe = OverDraws(Describe(self.density, self.problem.headline))
        complete = OverDraws(Complete(self.density, self.problem.omit))
        self._compile_ahead(
            [(describe, (self.arrays, block), False), (complete, (self.arrays, block, keys), False)]
        )

    def _compile_ahead(self, programs: list[tuple[Any, Any, bool]]) -> None:
        def compile_quietly() -> None:
            with suppress(Exception):  # the fit meets the same error, and reports it
                for program, arguments, is_batched in programs:
                    compiled.executable(program, arguments, self.job.lanes.devices[0], is_batched)

        threading.Thread(target=compile_quietly).start()

    def describe(self, positions: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """For rows of positions: the potential, and the latent and headline sites."""
        return self.over_draws(Describe(self.density, self.problem.headline), positions)

    def over_draws(self, program: Any, *draws: Any) -> Any:
        started = time.perf_counter()
        result = compiled.over_draws(program, self.arrays, draws, self.job.lanes.devices[0])
        self.job.seconds += time.perf_counter() - started
        return result

    def _map(self, program: Descend | Advance, lanes: list[Any]) -> list[Any]:
        """Each lane's result: from the journal where it is there, or else from the devices."""
        journal, structure = self.job.journal, jax.tree.structure(_RESULTS[type(program)])
        label = f"{type(program).__name__} {self.density.constants}"
        keys = [fingerprint(label, lane) for lane in lanes]
        leaves = [journal.recall(key) for key in keys]
        missing = [lane for lane, known in enumerate(leaves) if known is None]
        futures = self.job.lanes.submit(program, [lanes[lane] for lane in missing])
        for lane, future in zip(missing, futures, strict=True):
            result, seconds = future.result()
            leaves[lane] = new = jax.tree.leaves(result)
            journal.write(keys[lane], new)
            self.job.seconds += seconds
        return [jax.tree.unflatten(structure, each or ()) for each in leaves]
