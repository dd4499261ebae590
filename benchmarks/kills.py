"""python -m benchmarks.kills: is a run that is killed ten times the same as one never stopped?"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from mahamari import Run

REGIONS = "Goa,Kerala,Punjab,Sikkim"
COMMAND = [sys.executable, "-m", "mahamari", "run", "seirfansy-wave1", "--regions", REGIONS]
KILLS = 10


def start(out: Path) -> subprocess.Popen[bytes]:
    quiet = subprocess.DEVNULL
    return subprocess.Popen([*COMMAND, "--out", str(out)], stdout=quiet, stderr=quiet)


def files(out: Path) -> set[tuple[Path, int]]:
    """The run's checkpoints and draws, which change as soon as it does new work."""
    found = [*out.glob("checkpoints/*.journal"), *out.glob("posterior/*.nc")]
    try:
        return {(path, path.stat().st_size) for path in found}
    except FileNotFoundError:  # a checkpoint goes when its region is saved
        return set()


def seconds_of_work(process: subprocess.Popen[bytes], out: Path, limit: float | None) -> float:
    """Wait until it does new work, and then until it ends, or kill it at the limit."""
    before = files(out)
    while files(out) == before and process.poll() is None:
        time.sleep(0.02)
    working = time.perf_counter()
    try:
        process.wait(limit)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
    return time.perf_counter() - working


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        whole, killed = Path(folder, "whole"), Path(folder, "killed")
        seconds = seconds_of_work(start(whole), whole, None)
        for limit in np.random.default_rng().uniform(0, 1.2 * seconds / KILLS, KILLS):
            seconds_of_work(process := start(killed), killed, limit)
            if process.returncode >= 0:
                sys.exit(f"It ended with status {process.returncode} before it was killed.")
            saved = len(list(killed.glob("posterior/*.nc")))
            print(f"Killed after {limit:.2f} s more work, with {saved} regions saved.", flush=True)
        start(killed).wait()
        first, second = Run(whole), Run(killed)
        for region in REGIONS.split(","):
            xr.testing.assert_identical(first.posterior(region), second.posterior(region))
        pd.testing.assert_frame_equal(first.summary, second.summary, check_exact=True)
    print("Every draw and every figure is the same.")


if __name__ == "__main__":
    main()
