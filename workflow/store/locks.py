"""Who may write a run folder: one plain run, or any number of differently named tasks.

The system releases these locks when a process dies, so a killed run leaves none behind.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from mahamari.data.errors import InputError
from mahamari.store.files import file_stem, writing


class Locks:
    def __init__(self, run: Path, folder: Path, task: str | None) -> None:
        self._run, self._folder, self._task = run, folder, task
        self._path = folder / ("run.lock" if task is None else f"task-{file_stem(task)}.lock")
        self._own = FileLock(self._path, timeout=0, thread_local=False)
        self._threads = threading.Lock()

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Wait for a short turn alone, among all threads and tasks."""
        with self._threads, writing(self._run), FileLock(self._folder / "turn"):
            yield

    def acquire(self) -> None:
        with writing(self._run):
            self._folder.mkdir(parents=True, exist_ok=True)
        with self.turn():
            rivals = self._folder.glob("*.lock" if self._task is None else "run.lock")
            try:
                for rival in rivals:
                    with FileLock(rival, timeout=0):
                        pass
                self._own.acquire()
            except Timeout:
                raise InputError(
                    f"Another run is writing to {self._run} now. Wait for it to end, or choose "
                    "another --out."
                ) from None

    def release(self) -> None:
        self._own.release()
