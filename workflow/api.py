"""Every command, as a function. Keyword arguments are the keys of a spec (docs/spec.md)."""

import itertools
import os
import pkgutil
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import pandas as pd

from mahamari import analyses, registry
from mahamari import spec as specs
from mahamari.data import archive
from mahamari.data.errors import InputError, did_you_mean
from mahamari.data.options import ReadOptions
from mahamari.data.series import read_series
from mahamari.models.base import Model
from mahamari.store import OtherRun, Run

Where: TypeAlias = str | os.PathLike[str]
Table: TypeAlias = Where | pd.DataFrame
Outcome = TypeVar("Outcome")


def run(spec: Where | Mapping[str, Any], *, out: Where | None = None, **keys: Any) -> Run:
    """Run a preset, a TOML file or a table of keys, with `keys` laid over it.

    The same call with the same `out` resumes. With no `out`, the run goes under `runs/`.
    """
    name, base = _load(spec)
    return _run(specs.merge(base, keys), out, name)


def submit(
    spec: Where | Mapping[str, Any], *, out: Where | None = None, wait: bool = True, **keys: Any
) -> Run | None:
    """The same as `run`, on Slurm, with the resources that the table `slurm` asks for.

    The jobs go on without the caller. With `wait=False`, this gives None until they are done.
    """
    from mahamari.cluster import jobs
    from mahamari.cluster.queue import Queue

    name, base = _load(spec)
    keys = specs.merge(base, keys)
    checked = _checked(keys)[1]
    if checked.slurm.asks_for_gpus and checked.sampler.device == "auto":  # never silently the CPU
        keys["sampler"] = checked.sampler.model_copy(update={"device": "gpu"})
    if str(keys.get("model")).startswith("__main__:"):
        raise InputError("The jobs cannot import a model from this script. Move it to a module.")

    def start(folder: Path) -> Run | None:
        queue = Queue(folder.resolve(), checked.slurm)
        return jobs.submit(partial(_run, keys, queue.run, name), queue, wait)

    return _in_folder(start, out, name)


def fit(model: str | Model, *files: Table, out: Where | None = None, **keys: Any) -> Run:
    """Fit a dynamic model to each region of some files or DataFrames of cases and deaths."""
    name = registry.name_of(model)
    given = {"model": name, "files": _sources(files)} | keys
    return _run(given, out, name.rpartition(":")[2].lower())


def pool(*inputs: Table, out: Where | None = None, **keys: Any) -> Run:
    """Pool tables of studies, or the regions of finished runs."""
    return _run({"analysis": "pool", "inputs": _sources(inputs)} | keys, out, "pool")


def compare(*runs: Where, out: Where | None = None, **keys: Any) -> Run:
    """Set finished runs side by side, and rank them where they fit the same observations."""
    return _run({"analysis": "compare", "runs": _sources(runs)} | keys, out, "compare")


def forecast(run: Where, *, out: Where | None = None, **keys: Any) -> Run:
    """Carry a fitted run forward by `days`, perhaps under a `scenario`."""
    return _run({"analysis": "forecast", "run": Path(run)} | keys, out, "forecast")


def calibrate(model: str | Model, *, out: Where | None = None, **keys: Any) -> Run:
    """Simulation-based calibration: fit data drawn from the prior, and test the truths' ranks."""
    analysis = "calibrate_pool" if model == "pool" else "calibrate"
    given = {"analysis": analysis, "model": registry.name_of(model)} | keys
    return _run(given, out, "calibrate")


def demo(*, out: Where | None = None, **keys: Any) -> Run:
    """The main job in small, with no download: simulated regions, and India's pooled IFR."""
    return _run({"analysis": "demo"} | keys, out, "demo")


def simulate(
    model: str | Model, *, out: Where | None = None, **keys: Any
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulated cases and deaths, and their true values. With `out`, both are written there."""
    from mahamari import simulation

    keys = {"analysis": "simulate", "model": registry.name_of(model)} | keys
    tables = simulation.simulate(simulation.Spec.of(keys))
    if out is not None:
        simulation.write(*tables, Path(out))
    return tables


def numpyro_model(model: str | Model, *files: Table, **keys: Any) -> Callable[[], None]:
    """One region's model, with its data, to hand to NumPyro's own `MCMC` or `Predictive`."""
    from mahamari.fitting.plan import plan
    from mahamari.fitting.spec import FitSpec

    keys = {"analysis": "fit", "model": registry.name_of(model), "files": _sources(files)} | keys
    work = plan(FitSpec.of(keys))
    if len(work.order) > 1:
        raise InputError(f'Choose one region, as in regions=["{work.order[0]}"].')
    if work.skipped:
        raise InputError(f"{work.order[0]}: {work.skipped[0].reason}")
    (case,) = work.cases
    if len(case.setups) > 1:
        choices = ", ".join(f"{key}={value}" for key, value in case.setups[1].label.items())
        raise InputError(f"These options leave a choice to the evidence. Make it, as in {choices}.")
    return partial(case.model.density, case.setups[0].data)


def report(run: Where) -> Path:
    """Write a run's report.html again, and return its path."""
    from mahamari.reporting import write

    return write(Path(run))


def read_data(*files: Table, regions: Sequence[str] | None = None, **read: Any) -> pd.DataFrame:
    """Daily `region, date, cases, deaths`, before cleaning. `attrs["understood"]` says how."""
    reports = read_series(_sources(files), specs.check(ReadOptions, read, "read"))
    table = reports.daily(specs.BaseSpec.of({"analysis": "show", "regions": regions}).regions)
    table.attrs["understood"] = reports.understood
    return table


def fetch_data() -> Path:
    """Download the public files that the presets use, check them, and return their folder."""
    return archive.fetch_all()


def _sources(given: Sequence[Any]) -> list[Any]:
    flat = [item for one in given for item in (one if isinstance(one, list | tuple) else [one])]
    return [Path(item) if isinstance(item, str | os.PathLike) else item for item in flat]


def _load(spec: Where | Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """A name for the run, and its keys."""
    if isinstance(spec, Mapping):
        return "run", specs.with_preset(spec, "The spec")
    return Path(spec).stem, specs.load(os.fspath(spec))


def _run(keys: dict[str, Any], out: Where | None, name: str) -> Run:
    module, spec = _checked(keys)
    return _in_folder(partial(module.run, spec), out, name)


def _checked(keys: dict[str, Any]) -> tuple[Any, specs.BaseSpec]:
    if isinstance(keys.get("model"), Model):
        keys["model"] = registry.name_of(keys["model"])
    module = _analysis(keys)
    return module, module.Spec.of(keys)


def _in_folder(start: Callable[[Path], Outcome], out: Where | None, name: str) -> Outcome:
    """Start in `out`, or else in the first folder under runs/ that holds no other run."""
    if out is not None:
        return start(Path(out))
    for suffix in itertools.chain([""], (f"-{number}" for number in itertools.count(2))):
        try:
            return start(Path("runs", name + suffix))
        except OtherRun:
            continue
    raise AssertionError


def _analysis(keys: dict[str, Any]) -> Any:
    """The module that runs these keys. A model may have an analysis of its own name."""
    model = keys.get("model")
    has_own = str(model) in registry.MODELS and find_spec(f"{analyses.__name__}.{model}")
    name = keys.setdefault("analysis", model if has_own else "fit")
    known = [module.name for module in pkgutil.iter_modules(analyses.__path__)]
    if name not in known:
        raise InputError(f'Key "analysis": there is no "{name}". {did_you_mean(str(name), known)}')
    return import_module(f"{analyses.__name__}.{name}")
