"""Fitting regions one by one, into a part of the run folder."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass

import numpy as np
import xarray as xr

from mahamari.fitting import labels
from mahamari.fitting.results import summary
from mahamari.fitting.sampling import fits
from mahamari.inference.problem import Draws, Fit
from mahamari.joint.country import JointCase
from mahamari.joint.spec import JointSpec
from mahamari.models.base import HEADLINE
from mahamari.models.joint.hierarchy import Member
from mahamari.models.joint.options import LEVELS, Normal
from mahamari.models.joint.surveys import SINCE_INFECTION
from mahamari.store import RegionResult, RunFolder
from mahamari.summary import dataset, diagnostics_of

CAVEAT = (
    "This is the first stage of a joint run. Each region is fitted alone, without the surveys that "
    "it shares with others. Use the results of the folder above."
)


@dataclass(frozen=True)
class Alone:
    """One region's first stage."""

    case: JointCase
    result: RegionResult  # without its draws
    draws: Draws  # each (draw, ...); none if the fit failed

    @property
    def member(self) -> Member:
        levels = self.draws["levels"]
        profiles = self.draws.get("profiles", np.zeros((len(levels), 0, len(SINCE_INFECTION))))
        return Member(levels, profiles, self.case.prior, self.case.zone)

    @property
    def efficiency(self) -> float:
        """Effective draws for each draw, for the level that mixed worst."""
        assert self.result.summary is not None
        levels = self.result.summary[self.result.summary["quantity"].isin(LEVELS)]
        return min(levels["ess_bulk"].min() / len(self.draws["levels"]), 1.0)


def fit_alone(
    folder: RunFolder, part: str, spec: JointSpec, cases: Sequence[JointCase], more: int = 1
) -> dict[str, Alone]:
    """Fit the cases that the part does not have yet, with `more` times the chains."""
    sampler = spec.sampler.model_copy(update={"chains": more * spec.sampler.chains})
    spec = spec.model_copy(update={"sampler": sampler, "title": f"First stage, {part}"})
    with RunFolder.open(folder.part(part), spec, spec.inputs()) as stage:
        stage.note(CAVEAT)
        stage.record(is_step=True)
        with closing(fits(stage, spec, cases)) as results:
            for case, fit in results:
                stage.save(_result(case, fit))  # type: ignore[arg-type]
        found = {case.name: _load(case, stage.load(case.name)) for case in cases}
        stage.finish(found)
    return found


def _result(case: JointCase, fit: Fit) -> RegionResult:
    result = RegionResult(fit.name, fit.status, fit.reason, notes=fit.notes)
    result.diagnostics = diagnostics_of(fit)
    if fit.posterior:
        shown = {name: fit.posterior[name] for name in (*HEADLINE, *LEVELS)}
        setup = case.setups[0]
        result.summary = summary(setup, labels.parameters(setup, shown), fit.convergence)
        kept = {name: values for name, values in fit.posterior.items() if values.size}
        result.posterior = xr.DataTree.from_dict(
            {
                "posterior": dataset(kept),
                "sample_stats": dataset(fit.sample_stats),
                "constant_data": dataset(case.prior._asdict(), leading=()),
            }
        )
    return result


def _load(case: JointCase, result: RegionResult) -> Alone:
    draws = {}
    if (tree := result.posterior) is not None:
        sites = {**tree["posterior"].data_vars, "diverging": tree["sample_stats"]["diverging"]}
        draws = {str(name): np.concatenate(values.to_numpy()) for name, values in sites.items()}
        # A run resumed on another machine may choose another prior for a refit than it stored.
        prior = tree["constant_data"]
        case = case.under(Normal(*(prior[part].to_numpy() for part in Normal._fields)))
    result.posterior = None
    return Alone(case, result, draws)
