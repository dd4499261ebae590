"""Running the engine over a plan's regions, and saving each as it ends."""

import logging
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from pathlib import Path

import cloudpickle

from mahamari.cluster import handover
from mahamari.console import progress_bar
from mahamari.data.errors import InputError
from mahamari.fitting.plan import Case
from mahamari.fitting.results import region_result
from mahamari.fitting.spec import FitSpec
from mahamari.inference import engine, runtime
from mahamari.inference.problem import Fit
from mahamari.spec import BaseSpec
from mahamari.store import RegionResult, RunFolder, atomic
from mahamari.store.files import digest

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


def sample(
    folder: RunFolder,
    spec: FitSpec,
    cases: Sequence[Case],
    amend: Callable[[Case, Fit, RegionResult], None] | None = None,
) -> None:
    """Fit and save the cases. `amend` may add to a result before it is saved.

    On a cluster `amend` is pickled and called in another process, so it may change nothing else.
    """
    bare, prior_draws = _bare(spec), spec.prior_draws

    def work(folder: RunFolder, cases: Sequence[Case]) -> None:
        with closing(_fit(folder, bare, _waiting(folder, cases))) as results:
            for case, fit in results:
                result = region_result(case, fit, bare.seed, prior_draws)
                if amend:
                    amend(case, fit, result)
                folder.save(result)

    if handover.is_on_cluster():
        cases = _waiting(folder, cases)
    handover.do(handover.Stage(folder, cases, work))


def fits(
    folder: RunFolder, spec: BaseSpec, cases: Sequence[Case]
) -> Generator[tuple[Case, Fit], None, None]:
    """Each case that the folder lacks, with its fit. Save one before taking the next."""
    waiting, bare = _waiting(folder, cases), _bare(spec)
    if not handover.is_on_cluster():
        yield from _fit(folder, spec, waiting)
        return

    # The caller's loop cannot go to the tasks, so their fits come to it, each with its case.
    def file_of(folder: RunFolder, case: Case) -> Path:
        return folder.path / "checkpoints" / f"{digest(case.region.name)[:32]}.fit"

    def work(folder: RunFolder, cases: Sequence[Case]) -> None:
        left = [case for case in cases if not file_of(folder, case).exists()]
        with closing(_fit(folder, bare, left)) as results:
            for case, fit in results:
                with atomic(file_of(folder, case)) as scratch:
                    scratch.write_bytes(cloudpickle.dumps((case, fit)))

    left = [case for case in waiting if not file_of(folder, case).exists()]
    handover.do(handover.Stage(folder, left, work))
    for case in waiting:
        yield cloudpickle.loads(file_of(folder, case).read_bytes())


def _bare(spec: BaseSpec) -> BaseSpec:
    """What the engine needs of a spec, without its data."""
    return BaseSpec(analysis=spec.analysis, seed=spec.seed, sampler=spec.sampler)


def _waiting(folder: RunFolder, cases: Sequence[Case]) -> list[Case]:
    waiting = [case for case in cases if not folder.has(case.region.name)]
    if waiting and (done := len(cases) - len(waiting)):
        log.info("Going on with %s: %d of %d regions are done.", folder.path, done, len(cases))
    return waiting


def _fit(
    folder: RunFolder, spec: BaseSpec, cases: Sequence[Case]
) -> Generator[tuple[Case, Fit], None, None]:
    if not cases:
        return
    folder.record(device=(device := device_of(spec)))
    by_name = {case.region.name: case for case in cases}
    problems = [case.problem() for case in cases]
    results = engine.fit(problems, spec.sampler, spec.seed, checkpoints=folder.checkpoints)
    with progress_bar(f"Fitting on {device}", len(cases)) as advance, closing(results):
        for fit in results:
            for note in fit.notes:
                log.warning("%s: %s", fit.name, note)
            yield by_name[fit.name], fit
            advance(f"{fit.name}: {fit.status}")
