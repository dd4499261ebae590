"""python driver.py REQUEST ANSWER, in any Python that has PyStan. It needs nothing of ours."""

import json
import multiprocessing
import os
import resource
import sys
import threading
import time
from importlib.metadata import version
from pathlib import Path
from typing import Any

import aiohttp
import numpy as np
import stan

# PyStan waits five minutes for its own compiler, which is too little on a busy machine.
aiohttp.client.DEFAULT_TIMEOUT = aiohttp.ClientTimeout(total=3600)


def chain_seconds() -> float:
    """The CPU time of the processes that run chains, without PyStan's own server and parsing."""
    ticks = 0
    for worker in multiprocessing.active_children():
        fields = Path(f"/proc/{worker.pid}/stat").read_text().rpartition(")")[2].split()
        ticks += int(fields[11]) + int(fields[12])
    return ticks / os.sysconf("SC_CLK_TCK")


def finish(answer: dict[str, Any]) -> None:
    """Write the answer and stop at once, since PyStan cannot interrupt a chain."""
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss  # the compiler's
    Path(sys.argv[2]).write_text(json.dumps(answer | {"megabytes": peak / 1024}))
    for worker in multiprocessing.active_children():
        worker.kill()
    os._exit(0)


def main() -> None:
    request = json.loads(Path(sys.argv[1]).read_text())
    # No seed, or PyStan would answer a repeated run from its cache.
    model = stan.build(request["code"], request["data"])
    compilers = resource.getrusage(resource.RUSAGE_CHILDREN)
    answer: dict[str, Any] = {
        "version": f"through PyStan {version('pystan')}",
        "compile_seconds": compilers.ru_utime + compilers.ru_stime,
    }
    if "points" in request:
        finish(answer | {"log_densities": [model.log_prob(z) for z in request["points"]]})

    def keep_to_budget() -> None:
        while chain_seconds() < request["budget"]:
            time.sleep(0.5)
        finish(answer | {"seconds": chain_seconds()})

    threading.Thread(target=keep_to_budget, daemon=True).start()
    fit = model.sample(num_chains=request["chains"], save_warmup=True, **request["sample"])

    def by_chain(name: str) -> np.ndarray:
        return fit[name].T.reshape(-1, request["chains"], len(fit[name])).swapaxes(0, 1)

    draws = {
        "z": by_chain("z").tolist(),
        "leapfrogs": by_chain("n_leapfrog__")[..., 0].tolist(),
        "diverging": by_chain("divergent__")[..., 0].tolist(),
    }
    finish(answer | draws | {"seconds": chain_seconds()})


if __name__ == "__main__":
    main()
