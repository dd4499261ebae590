"""Environment variables, changed for a moment."""

import os
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager

_FINDS_THE_CLUSTER = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS")


@contextmanager
def changed_environment(changes: Mapping[str, str | None]) -> Iterator[None]:
    """None unsets a variable."""

    def apply(values: Mapping[str, str | None]) -> None:
        for name, value in values.items():
            os.environ.pop(name, None)
            if value is not None:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in changes}
    apply(changes)
    try:
        yield
    finally:
        apply(before)


def outside_any_job() -> AbstractContextManager[None]:
    """A job that submits others must not pass on the variables that describe its own share."""
    own = [n for n in os.environ if n.startswith("SLURM_") and n not in _FINDS_THE_CLUSTER]
    return changed_environment(dict.fromkeys(own))
