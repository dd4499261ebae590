"""`mahamari demo`: the main job in small, with no download."""

from pathlib import Path

import pandas as pd

from mahamari import simulation
from mahamari import spec as specs
from mahamari.analyses import fit, ifr_national
from mahamari.models.base import HEADLINE
from mahamari.store import Run, RunFolder

MODELS = {"seirfansy": {}, "indsci": {"windows": 1, "falling_ifr": False}}


class Spec(specs.BaseSpec):
    title: str = "mahamari's demo: simulated regions, and India's pooled IFR"
    n_regions: int = 2  # for each model
    days: int = 120


def run(spec: Spec, out: Path) -> Run:
    shared = {"seed": spec.seed, "sampler": spec.sampler}
    simulations = {
        model: simulation.Spec.of(
            {"analysis": "simulate", "model": model, "n_regions": spec.n_regions, "days": spec.days}
            | options
            | shared
            | {"regions": spec.regions}  # to be refused
        )
        for model, options in MODELS.items()
    }
    with RunFolder.open(out, spec) as folder:
        folder.record(simulated=True, headline=HEADLINE)
        folder.note(
            "The regions, their ages and their contact matrix are made up. India's pooled IFR is "
            "real: it comes from the national serosurveys."
        )
        order, truths = [], []
        for model, options in MODELS.items():
            data, truth = simulation.simulate(simulations[model])
            for table in (data, truth):
                table["region"] += f" ({model})"
            keys = {
                "analysis": "fit",
                "model": model,
                "title": f"Simulated, {model}",
                "files": [data],
            }
            part = fit.run(fit.Spec.of(keys | options | shared), folder.part(model))
            order += folder.adopt(part)
            truths.append(truth)
        folder.table("truth", pd.concat(truths), title="True values")
        national = ifr_national.Spec.of(specs.load("ifr-national") | shared)
        ifr_national.run(national, folder.part("ifr-national"))
        return folder.finish(order)
