"""How an analysis that knows nothing of Slurm is stopped where other machines should go on."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

if TYPE_CHECKING:
    from mahamari.store import RunFolder

Place = Literal["local", "onlooker", "login node", "leader"]
_place: ContextVar[Place] = ContextVar("place", default="local")


class Stage(NamedTuple):
    """Independent regions that a folder waits for. `work` does some, and must survive pickling."""

    folder: "RunFolder"
    regions: Sequence[Any]
    work: Callable[["RunFolder", Sequence[Any]], None]


class Handover(BaseException):
    """Unwinds the analysis, which frees its folders. It is not an error, so none may catch it."""

    def __init__(self, stage: Stage | None) -> None:
        self.stage = stage


@contextmanager
def running_as(place: Place) -> Iterator[None]:
    token = _place.set(place)
    try:
        yield
    finally:
        _place.reset(token)


def is_on_cluster() -> bool:
    return _place.get() != "local"


def do(stage: Stage) -> None:
    """Do the work here or, on a cluster, leave it to an array of tasks."""
    if stage.regions and is_on_cluster():
        raise Handover(stage)
    before_sampling()  # with these regions done, what follows may be heavy too
    stage.work(stage.folder, stage.regions)


def before_writing() -> None:
    """An onlooker only asks whether a folder holds its run."""
    if _place.get() == "onlooker":
        raise Handover(None)


def before_sampling() -> None:
    """A login node is no place to sample."""
    if _place.get() == "login node":
        raise Handover(None)
