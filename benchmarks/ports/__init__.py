"""Our ports of the two models to Stan, and running them through PyStan."""

import json
import subprocess
from pathlib import Path
from typing import Any

import jax
import numpy as np

from benchmarks.job import Job
from benchmarks.peer import CHAINS, Attempt, Task, verdict
from benchmarks.ports import data
from mahamari.inference.density import Density

HERE = Path(__file__).parent
TOLERANCE = 1e-6  # on differences of the log density between draws


class Unavailable(Exception):
    """There is no PyStan, or no port of this density."""


class Stan:
    def __init__(self, job: Job, python: str, folder: Path) -> None:
        self.job, self.python, self.folder = job, python, folder
        self.compile_seconds = self.megabytes = np.nan  # unless PyStan has to compile

    def sample(self, task: Task) -> Attempt:
        """A full run, charged only for the gradients up to the first length that passes."""
        model = self.job.spec.model
        if model not in data.PORTS:
            raise Unavailable(f"{model} has no port.")
        request = {
            "code": (HERE / "shared.stan").read_text() + (HERE / f"{model}.stan").read_text(),
            "data": data.PORTS[model](self.job.posterior.data) | data.coordinates(task),
        }
        self._check(request, task)
        settings: dict[str, Any] = {"num_warmup": task.warmup, "num_samples": task.draws}
        if task.is_helped:
            settings |= {"init": [{"z": z} for z in task.starts], "delta": task.accept}
            settings |= {"init_buffer": 5, "window": task.warmup - 35, "term_buffer": 30}
        answer = self._ask(request | {"chains": CHAINS, "sample": settings, "budget": task.budget})
        attempt = Attempt(
            answer["seconds"], compile_seconds=self.compile_seconds, megabytes=self.megabytes
        )
        if "z" not in answer:
            return attempt
        z, leapfrogs, diverging = (np.array(answer[k]) for k in ("z", "leapfrogs", "diverging"))
        for attempt.iterations in range(task.warmup + 50, task.warmup + task.draws + 1, 50):
            draws = slice(task.warmup, attempt.iterations)
            attempt.positions = task.frame.place(z[:, draws])[0]
            attempt.verdict = verdict(attempt.positions, diverging[:, draws])
            if attempt.is_ok:
                break
        attempt.gradients = int(leapfrogs[:, : attempt.iterations].sum())
        attempt.seconds *= attempt.gradients / leapfrogs.sum()
        return attempt

    def _check(self, request: dict[str, Any], task: Task) -> None:
        """Stan drops constants, so the densities must agree up to one."""
        posterior = self.job.posterior
        density, arrays = Density.of(self.job.problem.model, posterior.data)
        positions = posterior.positions[:10]
        z = task.frame.locate(positions)
        potential = jax.jit(density.potential)
        ours = task.frame.place(z)[1] - np.array([potential(x, arrays) for x in positions])
        answer = self._ask(request | {"points": z})
        gap = np.ptp(ours - answer["log_densities"])
        if not gap < TOLERANCE:
            raise Unavailable(f"the port's log density is {gap:.2g} from that of this spec.")
        print(f"\nStan {answer['version']}: the log densities agree to {gap:.1e}.", flush=True)

    def _ask(self, request: dict[str, Any]) -> dict[str, Any]:
        asked, answered = self.folder / "request.json", self.folder / "answer.json"
        asked.write_text(json.dumps(request, default=lambda array: array.tolist()))
        finished = subprocess.run(
            [self.python, HERE / "driver.py", asked, answered],
            capture_output=True,
            text=True,
        )
        if finished.returncode:
            raise Unavailable(
                f"PyStan failed. Does --stan-python have it?\n{finished.stderr[-1500:]}"
            )
        answer = json.loads(answered.read_text())
        if answer["compile_seconds"] > 5:  # more than translating to C++, which is never cached
            self.compile_seconds, self.megabytes = answer["compile_seconds"], answer["megabytes"]
        return answer
