"""What a batch of lanes wastes, and whether batching or a GPU pays."""

import time
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.job import Job
from benchmarks.measure import in_turns, show
from mahamari.inference import compiled, runtime
from mahamari.inference.chains import Chains
from mahamari.inference.journal import Journal
from mahamari.inference.lanes import Lanes, batch_size_for
from mahamari.inference.nuts import CHUNK
from mahamari.inference.programs import Advance
from mahamari.inference.target import Job as EngineJob
from mahamari.inference.target import Target, random_keys

ROUNDS = 3


def warmed_up(job: Job, count: int) -> tuple[Advance, list[Any]]:
    """The sampling step, and the arguments of lanes that have each tuned a step size."""
    lanes, rng = Lanes(runtime.devices("cpu"), 1), np.random.default_rng(0)
    try:
        target = Target(
            EngineJob(job.settings, lanes, Journal(None), rng), job.problem, job.posterior.data
        )
        view = target.plain._replace(frame=job.posterior.frame)
        chains = Chains(target, view, job.settings.target_accept)
        chains.start(job.posterior.positions[: min(count, 16)])
        chains.settle()
    finally:
        lanes.close()
    tuned = list(zip(chains.points, chains.steps, strict=True))
    return Advance(target.density), [
        (view, *tuned[lane % len(tuned)], np.zeros(CHUNK), np.array(chains.accept), key)
        for lane, key in enumerate(random_keys(rng, count))
    ]


def chunk_of(step: Advance, lanes: list[Any], size: int, device: Any) -> Callable[[], np.ndarray]:
    """Advance the lanes in batches, and count the gradients by (batch, lane, iteration)."""
    if size == 1:
        return lambda: np.array([[compiled.call(step, lane, device).n_steps] for lane in lanes])
    batches = [compiled.stack(lanes[i : i + size]) for i in range(0, len(lanes) - size + 1, size)]
    return lambda: np.array([compiled.call(step, b, device, True).n_steps for b in batches])


def run(job: Job, options: Namespace) -> None:
    cpu, best = runtime.devices("cpu")[0], runtime.devices("auto")
    has_gpu, in_job = best[0].platform != "cpu", len(job.cases) * job.settings.chains
    ways = [(cpu, size) for size in sorted({1, *options.batch_sizes})]
    on_cpu = ways[-1][1]
    if has_gpu:
        ways.append((best[0], batch_size_for(best, in_job)))
    step, lanes = warmed_up(job, max(size for _, size in ways))
    chunks = {
        (device, size): chunk_of(step, lanes[: on_cpu if device is cpu else size], size, device)
        for device, size in ways
    }
    gradients = {way: chunk() for way, chunk in chunks.items()}
    # A GPU's work takes no CPU time, so there the clock on the wall must serve.
    seconds = in_turns(chunks, ROUNDS, time.perf_counter if has_gpu else time.process_time)
    speed = {way: gradients[way].sum() / np.median(seconds[way]) for way in ways}
    show(
        ["Device", "Lanes a batch", "Waiting for the deepest tree", "Useful gradients a second"],
        [
            [device.device_kind, size, f"{_waste(gradients[way]):.0%}", f"{speed[way]:,.0f}"]
            for way in ways
            for device, size in [way]
        ],
    )

    days = [case.setups[0].data.days for case in job.cases]
    print(f"\nPadding is {1 - np.concatenate(days).mean():.0%} of the days in {len(days)} regions.")
    best_size = max((size for device, size in ways if device is cpu), key=lambda n: speed[cpu, n])
    print(f"On this CPU the best sampler.batch_size of those tried is {best_size}.")
    if not has_gpu:
        print("JAX finds no GPU here, so none was measured.")
        return
    filled = min(1, in_job / (len(best) * ways[-1][1]))
    gain = filled * len(best) * speed[ways[-1]] / (runtime.cores() * speed[cpu, best_size])
    print(
        f"With this job's {in_job} lanes, {len(best)} GPU(s) sample at best {gain:.2f} times as "
        f"fast as {runtime.cores()} cores: the GPU {'may pay' if gain > 1 else 'does not pay'}."
    )


def _waste(gradients: np.ndarray) -> float:
    return 1 - gradients.mean() / gradients.max(1).mean()
