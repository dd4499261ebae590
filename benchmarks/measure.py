"""Clocks, memory and tables."""

import multiprocessing
import os
import re
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np


def timed(work: Callable[[], Any], clock: Callable[[], float] = time.process_time) -> Any:
    """The result and its seconds: by default the CPU seconds of all this process's threads."""
    started = clock()
    return work(), clock() - started


def in_turns(
    contenders: Mapping[Any, Callable[[], Any]],
    rounds: int,
    clock: Callable[[], float] = time.process_time,
) -> dict[Any, np.ndarray]:
    """Each contender's seconds in each round. Taking turns shares out the machine's moods."""
    seconds = [[timed(work, clock)[1] for work in contenders.values()] for _ in range(rounds)]
    return dict(zip(contenders, np.transpose(seconds), strict=True))


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_megabytes() -> float:
    """Of this process alone; `getrusage` would count its parent's too."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def processor() -> str:
    names = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()) or ["CPU"]
    return f"{names[0]}, {len(os.sched_getaffinity(0))} of {os.cpu_count()} cores"


def show(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """Print a Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    print("", *(f"| {' | '.join(map(str, line))} |" for line in lines), sep="\n", flush=True)
