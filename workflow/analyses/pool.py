"""`mahamari pool`: tables of studies, or the regions of runs, to one pooled estimate."""

from pathlib import Path
from typing import Literal, Self

from pydantic import model_validator

from mahamari.models.pooling.design import Options
from mahamari.pooling import frequentist
from mahamari.pooling.evidence import EvidenceSpec, gather
from mahamari.pooling.outcome import finished, write
from mahamari.store import Run, RunFolder

CLASSICAL_KEYS = ("hartung_knapp", "two_stage", "death_noise")
BAYESIAN_KEYS = ("likelihood", *(key for key in Options.model_fields if key != "by"))


class Spec(Options, EvidenceSpec):
    method: Literal["dl", "reml", "pm", "bayes"] = "bayes"
    hartung_knapp: bool = False
    two_stage: bool = True
    death_noise: bool = False

    @model_validator(mode="after")
    def _keys_suit_the_method(self) -> Self:
        for key in CLASSICAL_KEYS if self.method == "bayes" else BAYESIAN_KEYS:
            if getattr(self, key) != type(self).model_fields[key].default:
                others = "dl, reml and pm" if self.method == "bayes" else "bayes"
                raise ValueError(f'The key "{key}" is for {others}, not for {self.method}')
        return self


def run(spec: Spec, out: Path) -> Run:
    evidence = gather(spec, spec.by, spec.covariates)
    if spec.method != "bayes":
        keys = {key: getattr(spec, key) for key in CLASSICAL_KEYS}
        outcome = frequentist.pool(evidence, frequentist.Recipe(spec.method, spec.by, **keys))
    with RunFolder.open(out, spec, inputs=evidence.inputs) as folder:
        if done := finished(folder):
            return done
        if spec.method == "bayes":
            from mahamari.pooling import bayesian  # imports JAX

            counts = spec.likelihood == "counts"
            outcome = bayesian.pool(evidence, spec, spec, folder.checkpoints, use_counts=counts)
        return folder.finish(write(folder, evidence, outcome))
