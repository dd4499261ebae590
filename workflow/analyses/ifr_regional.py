"""The IFR of India's zones and states (Zimmermann et al. 2021), from the authors' workbook."""

from pathlib import Path

from mahamari.data import archive
from mahamari.data.evidence import workbook
from mahamari.pooling.outcome import finished
from mahamari.pooling.reproduce import Reproduction, ReproductionSpec
from mahamari.store import Run, RunFolder


class Spec(ReproductionSpec):
    pass


def run(spec: Spec, out: Path) -> Run:
    as_is, corrected = (workbook.read("regional", corrected) for corrected in (False, True))
    reproduction = Reproduction(spec, as_is, corrected, by=["zone", "state"])
    with RunFolder.open(out, spec, inputs={"workbook": archive.path(workbook.FILE)}) as folder:
        if done := finished(folder):
            return done
        return folder.finish(reproduction.write(folder, level="zone"))
