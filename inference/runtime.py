"""Setting JAX up, and finding the devices."""

import os
import sys
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from platformdirs import user_cache_dir

# Lets XLA compile a whole loop into one CPU kernel, instead of dispatching each small step.
LOOP_OPTION = "xla_cpu_small_while_loop_byte_threshold"
EXTRA_OPTIONS = "--xla_backend_extra_options="


class DeviceError(RuntimeError):
    """The device that was asked for is not there."""


def with_loop_option(flags: str) -> str:
    """The user's XLA flags, with ours added."""
    if LOOP_OPTION in flags:
        return flags
    ours = f"{EXTRA_OPTIONS}{LOOP_OPTION}=1000000000"
    if EXTRA_OPTIONS in flags:
        return flags.replace(EXTRA_OPTIONS, ours + ",", 1)
    return f"{flags} {ours}".strip()


def with_plain_sums(flags: str) -> str:
    """The flags, with ours that keep sums of a few thousand numbers in simple loops.

    XLA would split them in two passes, or hand them to a threaded library, at many times the cost.
    """
    ours = {"--xla_disable_hlo_passes=": "tree_reduction_rewriter"}
    # XLA aborts on a flag that it does not know, so this one is kept to versions that have it.
    if tuple(map(int, version("jaxlib").split(".")[:2])) <= (0, 12):
        ours["--xla_cpu_experimental_ynn_fusion_type="] = ""
    return " ".join([flags, *(name + value for name, value in ours.items() if name not in flags)])


@cache
def configure() -> None:
    """Set float64, the XLA flags and the compilation cache. Call it before JAX computes."""
    os.environ["XLA_FLAGS"] = with_plain_sums(with_loop_option(os.environ.get("XLA_FLAGS", "")))
    os.environ.setdefault("EQX_ON_ERROR", "nan")  # diffrax's checks would be host callbacks
    import jax

    jax.config.update("jax_enable_x64", True)
    # Each worker thread then runs its own batch, instead of queueing behind the others'.
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    if jax.config.values["jax_compilation_cache_dir"] is None and (folder := _cache_folder()):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


def _cache_folder() -> Path | None:
    folder = Path(user_cache_dir("mahamari")) / "compiled"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None  # a read-only home only costs time
    return folder


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def devices(kind: str) -> list[Any]:
    """All local devices of a kind: "cpu", "gpu", or "auto" for the best that there is."""
    configure()
    import jax

    try:
        return jax.local_devices(backend=None if kind == "auto" else kind)
    except RuntimeError:
        raise DeviceError(
            f'Key "sampler.device": JAX finds no {kind.upper()} here. Install the cuda extra on a '
            'node that has one, or set it to "cpu" or "auto".'
        ) from None
