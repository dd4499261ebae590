"""python -m benchmarks.scale: how time and memory grow, from 36 districts to 360."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import processor, show
from mahamari import Run
from mahamari.fitting.plan import plan
from mahamari.fitting.spec import FitSpec

KEYS = {
    "model": "seirfansy",
    "archived": ["districts.csv"],
    "start": "2020-08-01",
    "end": "2020-10-02",
}
FEW, MANY = 36, 360


def cost_of(regions: list[str], folder: Path) -> dict[str, float]:
    spec, out = folder / f"{len(regions)}.toml", folder / str(len(regions))
    keys = KEYS | {"regions": regions}
    spec.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
    command = [sys.executable, "-m", "benchmarks.command", "run", str(spec), "--out", str(out)]
    said = subprocess.run(command, capture_output=True, text=True).stderr
    diagnostics = Run(out).diagnostics
    return json.loads(said.splitlines()[-1]) | {
        "ok": (diagnostics["status"] == "ok").sum(),
        "gradients": diagnostics["gradients"].sum(),
    }


def main() -> None:
    print(processor(), flush=True)
    names = [case.region.name for case in plan(FitSpec.of(KEYS | {"analysis": "fit"})).cases]
    chosen = np.random.default_rng(0).permutation(names).tolist()
    with tempfile.TemporaryDirectory() as folder:
        cost_of(chosen[:2], Path(folder))  # compiles, so that neither of the others has to
        few, many = (cost_of(chosen[:count], Path(folder)) for count in (FEW, MANY))
    rows = [[name, few[name], many[name], f"{many[name] / few[name]:.2f}"] for name in few]
    show(["", f"{FEW} districts", f"{MANY} districts", "Ratio"], rows)


if __name__ == "__main__":
    main()
