"""Running the engine over a plan's regions, and saving each as it ends."""

import logging
from collections.abc import Callable, Generator, Sequence
from contextlib import closing

from mahamari.console import progress_bar
from mahamari.data.errors import InputError
from mahamari.fitting.plan import Case
from mahamari.fitting.results import region_result
from mahamari.fitting.spec import FitSpec
from mahamari.inference import engine, runtime
from mahamari.inference.problem import Fit
from mahamari.spec import BaseSpec
from mahamari.store import RegionResult, RunFolder

log = logging.getLogger("mahamari")


def device_of(spec: BaseSpec) -> str:
    """The devices that a run will use, in words."""
    try:
        found = runtime.devices(spec.sampler.device)
    except runtime.DeviceError as error:
        raise InputError(str(error)) from None
    if found[0].platform == "cpu":
        return f"cpu, {runtime.cores()} cores"
    return f"{found[0].platform}, {len(found)} x {found[0].device_kind}"


def fits(
    folder: RunFolder, spec: BaseSpec, cases: Sequence[Case]
) -> Generator[tuple[Case, Fit], None, None]:
    """Each case that the folder does not have yet, with its fit. Save one before taking the next."""
    waiting = {case.region.name: case for case in cases if not folder.has(case.region.name)}
    if not waiting:
        return
    folder.record(device=(device := device_of(spec)))
    if done := len(cases) - len(waiting):
        log.info("Going on with %s: %d of %d regions are done.", folder.path, done, len(cases))
    problems = [case.problem() for case in waiting.values()]
    results = engine.fit(problems, spec.sampler, spec.seed, checkpoints=folder.checkpoints)
    with progress_bar(f"Fitting on {device}", len(waiting)) as advance, closing(results):
        for fit in results:
            yield waiting[fit.name], fit
            advance(f"{fit.name}: {fit.status}")


def sample(
    folder: RunFolder,
    spec: FitSpec,
    cases: Sequence[Case],
    amend: Callable[[Case, Fit, RegionResult], None] | None = None,
) -> None:
    """Fit and save the cases. `amend` may add to a result before it is saved."""
    with closing(fits(folder, spec, cases)) as results:
        for case, fit in results:
            result = region_result(case, fit, spec.seed, spec.prior_draws)
            if amend:
                amend(case, fit, result)
            folder.save(result)
