"""A run as a relay of Slurm jobs.

The analysis runs as it does anywhere, until it has regions to fit. Those go to an array of tasks,
and a leader is queued behind them. The leader starts the analysis again, which resumes: it gathers
what the tasks saved, and goes on to its end or to the next regions to fit. No job waits for
another while it holds a node.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from mahamari.cluster.handover import Handover, Place, Stage, running_as
from mahamari.cluster.queue import Queue
from mahamari.data.errors import InputError
from mahamari.store import Run, RunFolder, atomic, manifest

log = logging.getLogger("mahamari")

MOST_TRIES = 3  # arrays in a row that finish no region


def submit(analyse: Callable[[], Run], queue: Queue, wait: bool) -> Run | None:
    """Start the run, or join it if it is queued or finished. `analyse` must survive pickling."""
    relay = Relay(analyse, queue)
    is_queued = bool(queue.states())
    if is_queued or relay.is_finished():
        with suppress(Handover), running_as("onlooker"):
            analyse()  # which refuses the folder of a different run
        if not is_queued:
            return Run(queue.run)
        log.info("The jobs for %s are in the queue already.", queue.run)
    elif run := relay.go_on("login node"):
        return run
    if not wait:
        return None
    queue.wait()
    relay.raise_if_stopped()
    return Run(queue.run)


@dataclass(frozen=True)
class Relay:
    analyse: Callable[[], Run]
    queue: Queue
    waiting: tuple[Path, int] | None = None  # the last array's folder, and its number of regions
    tries: int = 0

    @property
    def _stopped(self) -> Path:
        """Why the run is not finished, should the queue be empty."""
        return self.queue.logs / "unfinished.txt"

    def go_on(self, place: Place) -> Run | None:
        """Take the analysis as far as it can go here, and queue what is left."""
        try:
            with running_as(place):
                run = self.analyse()
        except Handover as handover:
            stage = handover.stage
        else:
            self._stopped.unlink(missing_ok=True)
            return run
        if place == "login node":
            _write(self._stopped, "They were cancelled, or one failed.")
        if stage is None:
            log.info("Queued job %s. Logs: %s", self.queue.submit([self.lead]), self.queue.logs)
        else:
            self._farm_out(stage)
        return None

    def lead(self) -> None:
        with _telling(self._stopped):
            self.go_on("leader")

    def is_finished(self) -> bool:
        with suppress(InputError):
            return bool(Run(self.queue.run)) and not self._stopped.exists()
        return False

    def raise_if_stopped(self) -> None:
        if self._stopped.exists():
            raise InputError(
                f"The jobs ended before the run did. {self._stopped.read_text('utf-8')} The logs "
                f"are in {self.queue.logs}. The same command goes on from where they stopped."
            )

    def _farm_out(self, stage: Stage) -> None:
        path, regions = stage.folder.path, stage.regions
        waiting = (path, len(regions))
        tries = self.tries + 1 if waiting == self.waiting else 1
        complaint = self.queue.logs / "task-error.txt"
        if tries > 1 and complaint.exists():
            raise InputError(complaint.read_text("utf-8"))
        if tries > MOST_TRIES:
            raise InputError(
                f"{MOST_TRIES} arrays in a row finished no region. If they ran out of memory or "
                "time, raise slurm.memory_gb or slurm.minutes."
            )
        complaint.unlink(missing_ok=True)
        count = min(self.queue.options.tasks, len(regions))
        task = partial(_task, path, manifest.read(path), stage.work, complaint)
        array = self.queue.submit([partial(task, n, regions[n::count]) for n in range(count)])
        try:
            leader = self.queue.submit([replace(self, waiting=waiting, tries=tries).lead], array)
        except InputError:
            self.queue.cancel(array)  # nothing would gather it
            raise
        log.info(
            "Queued job %s (regions: %d, tasks: %d), and job %s to go on after it. Logs: %s",
            *(array, len(regions), count, leader, self.queue.logs),
        )


def _task(
    path: Path,
    run: manifest.Manifest,
    work: Callable[[RunFolder, Sequence[Any]], None],
    complaint: Path,
    number: int,
    regions: Sequence[Any],
) -> None:
    with _telling(complaint), RunFolder.join(path, run, str(number)) as folder:
        work(folder, regions)


@contextmanager
def _telling(path: Path) -> Iterator[None]:
    """Leave a job's message for whoever comes after it."""
    try:
        yield
    except InputError as error:
        log.error("Error: %s", error)
        _write(path, str(error))
        raise SystemExit(2) from None


def _write(path: Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, "utf-8", errors="backslashreplace")
