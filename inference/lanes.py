"""Running lanes in batches, on all local devices.

Each fit is plain sequential code in a thread of its own, which hands its lanes to `Lanes.map` and
waits. Workers gather the waiting lanes of all fits into vmapped batches. Devices take batches as
they come free, so none waits for another.
"""

import threading
import time
from collections.abc import Sequence
from concurrent.futures import CancelledError, Future
from typing import Any, NamedTuple

import jax

from mahamari.inference import compiled, runtime
from mahamari.inference.compiled import Program

GATHER_SECONDS = 0.02  # how long a batch waits to fill
LARGEST_BATCH = 1024


class _Waiting(NamedTuple):
    program: Program
    arguments: Any
    result: Future[tuple[Any, float]]


def batch_size_for(devices: Sequence[Any], lanes: int) -> int:
    """One on a CPU, where a batch is no cheaper a lane and waits for its deepest tree."""
    if devices[0].platform == "cpu":
        return 1
    return min(LARGEST_BATCH, 1 << (-(-lanes // len(devices)) - 1).bit_length())


class Lanes:
    def __init__(self, devices: Sequence[Any], batch_size: int) -> None:
        self.devices, self.batch_size = devices, batch_size
        on_cpu = devices[0].platform == "cpu"
        self.workers = max(len(devices), runtime.cores() if on_cpu else 1)
        self._queue: list[_Waiting] = []
        self._changed = threading.Condition()
        self._closed = False
        self._threads = [
            threading.Thread(target=self._work, args=(devices[worker % len(devices)],), daemon=True)
            for worker in range(self.workers)
        ]
        for thread in self._threads:
            thread.start()

    def submit(self, program: Program, lanes: Sequence[Any]) -> list[Future[tuple[Any, float]]]:
        """For each lane's arguments, the future result and the seconds that it took."""
        waiting = [_Waiting(program, arguments, Future()) for arguments in lanes]
        with self._changed:
            if self._closed:
                raise CancelledError
            self._queue += waiting
            self._changed.notify_all()
        return [lane.result for lane in waiting]

    def close(self) -> None:
        with self._changed:
            self._closed = True
            for lane in self._queue:
                lane.result.cancel()
            self._changed.notify_all()
        for thread in self._threads:
            thread.join()

    def _work(self, device: Any) -> None:
        while batch := self._take():
            size, started = self.batch_size, time.perf_counter()
            try:
                results = self._run(batch, max(size, len(batch)), device)
            except Exception as error:
                if size > 1 and "RESOURCE_EXHAUSTED" in str(error):
                    self._retry_smaller(batch, size)
                    continue
                for lane in batch:
                    lane.result.set_exception(error)
                continue
            seconds = (time.perf_counter() - started) / len(batch)
            for lane, result in zip(batch, results, strict=True):
                lane.result.set_result((result, seconds))

    def _take(self) -> list[_Waiting]:
        """The oldest lane, and as many more of the same program as fit."""
        with self._changed:
            while not self._closed:
                self._changed.wait_for(lambda: self._queue or self._closed)
                self._changed.wait_for(lambda: len(self._queue) >= self.batch_size, GATHER_SECONDS)
                if self._queue and not self._closed:
                    program = self._queue[0].program
                    batch = [lane for lane in self._queue if lane.program == program]
                    taken = set(map(id, batch := batch[: self.batch_size]))
                    self._queue = [lane for lane in self._queue if id(lane) not in taken]
                    return batch
        return []

    def _run(self, batch: list[_Waiting], size: int, device: Any) -> list[Any]:
        program = batch[0].program
        if size == 1:
            return [compiled.call(program, batch[0].arguments, device)]
        padded = compiled.stack([batch[lane % len(batch)].arguments for lane in range(size)])
        results = compiled.call(program, padded, device, batched=True)
        return [jax.tree.map(lambda x, lane=lane: x[lane], results) for lane in range(len(batch))]

    def _retry_smaller(self, batch: list[_Waiting], failed_size: int) -> None:
        with self._changed:
            self.batch_size = min(self.batch_size, failed_size // 2)
            self._queue = batch + self._queue
            self._changed.notify_all()
            if self._closed:
                for lane in batch:
                    lane.result.cancel()
