"""The chains of one mode: warming them up, and drawing from them."""

from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from mahamari.inference import frame
from mahamari.inference.nuts import CHUNK, Transitions
from mahamari.inference.programs import View
from mahamari.inference.search import Point
from mahamari.inference.target import Target

DRAWS_TO_BEND = 12  # for each dimension, before a frame may be curved
MOST_TO_FIT = 4000


@dataclass
class Chains:
    """Chains that share a frame. Each adapts a step size of its own."""

    target: Target
    view: View
    accept: float
    points: list[Point] = field(default_factory=list)
    steps: Any = None
    chunks: list[Transitions] = field(default_factory=list)  # the draws since warm-up ended
    # Positions, and the potential's gradients there, that the next frame is fitted to.
    seen: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)

    def start(self, positions: np.ndarray) -> None:
        """Put a chain at each position, and forget the draws so far."""
        self.points = self.target.descend(self.view, self.view.frame.locate(positions), budget=1)
        if self.steps is None or len(self.steps) != len(positions):
            self.steps = np.full(len(positions), 0.5 * self.target.size**-0.25)
        self.chunks = []

    def warm_up(self, iterations: int) -> None:
        """Chunks that each end in a better frame, and then one to settle the step sizes."""
        for _ in range(-(-iterations // CHUNK) - 1):
            self._advance(first_gain=1.0)
            self.refit()
        self.settle()

    def refit(self) -> None:
        here = self.view.frame.place(np.array([point.position for point in self.points]))[0]
        positions, gradients = self.cloud()
        if len(np.unique(positions[:, 0])) > 2 * self.target.size + 10:
            curved = len(positions) >= DRAWS_TO_BEND * self.target.size
            self.view = self.view._replace(frame=frame.fitted(positions, gradients, curved))
        self.start(here)

    def settle(self) -> None:
        chunk = self._advance(first_gain=0.7)
        self.steps = np.exp(np.log(chunk.step_size[:, CHUNK // 2 :]).mean(1))

    def extend(self, draws: int) -> None:
        """Draw until each chain has this many."""
        while self.length < draws:
            self.chunks.append(self._advance(first_gain=0.0))

    @property
    def length(self) -> int:
        return CHUNK * len(self.chunks)

    def draws(self, most: int | None = None) -> Transitions:
        """As (chain, draw, ...) arrays in the frame's coordinates, thinned to at most `most`."""
        stride = -(-self.length // (most or self.length))
        return jax.tree.map(lambda *parts: np.concatenate(parts, 1)[:, ::stride], *self.chunks)

    def positions(self, most: int | None = None) -> np.ndarray:
        return self.view.frame.place(self.draws(most).point.position)[0]

    def cloud(self) -> tuple[np.ndarray, np.ndarray]:
        """Rows of positions and gradients from warm-up and sampling, but for the first quarter."""
        recent = self.seen[len(self.seen) // 4 :]
        positions, gradients = (np.concatenate(rows) for rows in zip(*recent, strict=True))
        stride = -(-len(positions) // MOST_TO_FIT)
        return positions[::stride], gradients[::stride]

    def _advance(self, first_gain: float) -> Transitions:
        gains = first_gain * (1 + np.arange(CHUNK)) ** -0.4
        chunk = self.target.advance(self.view, self.points, self.steps, gains, self.accept)
        self.points = [
            Point(*(x[chain, -1] for x in chunk.point)) for chain in range(len(self.points))
        ]
        self.steps = chunk.step_size[:, -1]
        z, gradients = (
            x.reshape(-1, self.target.size) for x in (chunk.point.position, chunk.point.gradient)
        )
        self.seen.append((self.view.frame.place(z)[0], self.view.frame.pull_back(z, gradients)))
        return chunk
