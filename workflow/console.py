"""What the user sees while a run is under way. It goes to the standard error."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress
from rich.console import Console

log = logging.getLogger("mahamari")


@contextmanager
def progress_bar(title: str, total: int) -> Iterator[Callable[[str], None]]:
    """Gives a function to call as each region ends. Off a terminal, each is a line of the log."""
    console = Console(stderr=True)
    is_watched = console.is_terminal or console.is_jupyter
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("time left"),
        progress.TimeRemainingColumn(),
    )
    bar = progress.Progress(
        *columns,
        console=console,
        disable=not is_watched,
        refresh_per_second=2,
        speed_estimate_period=1e6,
    )
    with bar:
        task = bar.add_task(title, total=total)
        if not is_watched:
            log.info("%s.", title)

        def advance(what: str) -> None:
            bar.advance(task)
            state = bar.tasks[0]
            if not is_watched:
                left = (state.elapsed or 0) * (total / state.completed - 1)
                log.info("%d/%d, about %.0f s left. %s", state.completed, total, left, what)

        yield advance
