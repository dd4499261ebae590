"""python -m benchmarks [PART ...], from the root of a clone. Needs Linux."""

import argparse
import os
import sys
import tempfile
from importlib import import_module
from importlib.metadata import version

from benchmarks.measure import in_new_process, processor

PARTS = ("sampling", "gradient", "batch")
PEERS = ("stan", "stock")
JOBS = ("indsci-india", "seirfansy-wave1")


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default, all")
    add("--spec", nargs="+", default=JOBS, help="presets or TOML files; each one's first region")
    add("--region", help="the region to use, in place of the first")
    add("--peers", nargs="*", default=PEERS, choices=PEERS)
    add("--budget", type=float, default=150, help="CPU seconds for a peer with our starts")
    add("--defaults-budget", type=float, default=15, help="and for a peer with its defaults")
    add("--stan-python", default=sys.executable, help="a Python that has PyStan")
    add("--batch-sizes", nargs="+", type=int, default=[8], help="to set against 1 on the CPU")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    options.parts = [part for part in PARTS if part in (options.parts or PARTS)]
    return options


def run(spec: str, options: argparse.Namespace) -> None:
    from benchmarks.job import Job
    from mahamari.data.errors import InputError

    try:
        job = Job(spec, options.region)
    except InputError as error:
        raise SystemExit(str(error)) from None
    print(f"\n# {spec}: {job.problem.name}", flush=True)
    for part in options.parts:
        import_module(f"benchmarks.{part}").run(job, options)


def main() -> None:
    options = arguments()
    packages = ", ".join(f"{name} {version(name)}" for name in ("jax", "diffrax", "numpyro"))
    print(f"{processor()}; Python {sys.version.split()[0]}, {packages}", flush=True)
    for spec in options.spec:
        with tempfile.TemporaryDirectory() as empty:
            if "sampling" in options.parts:  # it times compilation, so nothing may be cached
                os.environ["JAX_COMPILATION_CACHE_DIR"] = empty
            in_new_process(run, spec, options)


if __name__ == "__main__":
    from benchmarks import __main__ as importable  # so that a new process can find `run`

    importable.main()
