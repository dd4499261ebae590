"""`mahamari fit`: one dynamic model, fitted to each region on its own."""

from pathlib import Path

from mahamari.fitting import published
from mahamari.fitting.plan import plan
from mahamari.fitting.sampling import sample
from mahamari.fitting.spec import FitSpec
from mahamari.store import Run, RunFolder

Spec = FitSpec


def run(spec: Spec, out: Path) -> Run:
    printed = published.load(spec.beside)
    work = plan(spec)
    with RunFolder.open(out, spec, spec.inputs()) as folder:
        folder.record(simulated=spec.simulated or work.is_simulated)
        for note in work.notes:
            folder.note(note)
        sample(folder, spec, work.cases)
        for result in work.skipped:
            folder.save(result)
        published.show(folder, printed, [case.region.name for case in work.cases])
        return folder.finish(work.order)
