"""Compiling each program once, whichever thread asks for it first."""

import threading
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from mahamari.inference.density import TRACING
from mahamari.inference.programs import OverDraws

Program = Callable[..., Any]  # hashable, and equal where the computation is
BLOCK = 50  # draws in one call of a program that only goes forward

_executables: dict[Any, Any] = {}
_locks: defaultdict[Any, threading.Lock] = defaultdict(threading.Lock)


def executable(program: Program, arguments: Any, device: Any, batched: bool = False) -> Any:
    leaves, structure = jax.tree.flatten(arguments)
    key = (
        program,
        structure,
        tuple((np.shape(x), np.result_type(x)) for x in leaves),
        device,
        batched,
    )
    with _locks[key]:
        if key not in _executables:
            function = (lambda *a: jax.vmap(program)(*a)) if batched else (lambda *a: program(*a))
            with TRACING:
                lowered = jax.jit(function).lower(*jax.device_put(arguments, device))
            effort = getattr(program, "effort", None) if device.platform == "cpu" else None
            options = {} if effort is None else {"xla_backend_optimization_level": effort}
            _executables[key] = lowered.compile(options)
    return _executables[key]


def call(program: Program, arguments: Any, device: Any, batched: bool = False) -> Any:
    arguments = jax.tree.map(np.asarray, arguments)
    # The executable moves them to its own device, and holds Python's lock less than device_put.
    return jax.device_get(executable(program, arguments, device, batched)(*arguments))


def over_draws(program: Program, arrays: Any, draws: tuple[Any, ...], device: Any) -> Any:
    """`program(arrays, *draw)` for each row of `draws`, in blocks of one size."""
    count = len(jax.tree.leaves(draws)[0])
    results: list[np.ndarray] = []
    for start in range(0, count, BLOCK):
        rows = np.arange(start, start + BLOCK) % count
        block = jax.tree.map(lambda column, rows=rows: column[rows], draws)
        pieces, structure = jax.tree.flatten(call(OverDraws(program), (arrays, *block), device))
        results = results or [np.empty((count, *x.shape[1:]), x.dtype) for x in pieces]
        for result, piece in zip(results, pieces, strict=True):
            result[start : start + BLOCK] = piece[: count - start]
    return jax.tree.unflatten(structure, results)


def stack(trees: Any) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)
