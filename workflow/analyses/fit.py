"""`mahamari fit`: one dynamic model, fitted to each region on its own."""

from collections.abc import Sequence
from pathlib import Path

from mahamari.data import places
from mahamari.fitting import published
from mahamari.fitting.plan import Case, plan
from mahamari.fitting.sampling import sample
from mahamari.fitting.spec import FitSpec
from mahamari.store import Run, RunFolder

Spec = FitSpec


def run(spec: Spec, out: Path) -> Run:
    printed = published.load(spec.beside)
    work = plan(spec)
    with RunFolder.open(out, spec, spec.inputs()) as folder:
        folder.record(simulated=spec.simulated or work.is_simulated, total=_whole(work.cases))
        for note in work.notes:
            folder.note(note)
        sample(folder, spec, work.cases)
        for result in work.skipped:
            folder.save(result)
        published.show(folder, printed, [case.region.name for case in work.cases])
        return folder.finish(work.order)


def _whole(cases: Sequence[Case]) -> str | None:
    """The region that holds all the others, if there is one. The report leads with it."""
    names = [case.region.name for case in cases]
    if len(names) < 2 or any(case.region.country != "India" for case in cases):
        return None
    wholes = (a for a in names if all(places.contains(a, b) for b in names if b != a))
    return next(wholes, None)
