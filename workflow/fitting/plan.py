"""Reading a spec's regions and setting each up. All bad input shows here, before any compiling."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mahamari.data.errors import InputError
from mahamari.data.region import SIMULATED, Adjustment, Region
from mahamari.data.regions import Selection, load_regions
from mahamari.data.series import read_series
from mahamari.fitting.spec import FitSpec
from mahamari.fitting.surroundings import complete
from mahamari.inference.problem import Problem
from mahamari.models.base import FEWEST_CASES, HEADLINE, Model, Setup, TooLittleData
from mahamari.store import RegionResult


@dataclass(frozen=True)
class Case:
    """One region, with its options and its rival set-ups."""

    model: Model
    region: Region
    options: Any
    setups: Sequence[Setup]
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()

    @classmethod
    def of(cls, model: Model, region: Region, options: Any, days_ahead: int = 0) -> "Case":
        options, notes, warnings = complete(region, options)
        warnings = [*warnings, *_missed_start(region)]
        return cls(
            model, region, options, model.prepare(region, options, days_ahead), notes, warnings
        )

    def problem(self) -> Problem:
        def of(setup: Setup, rivals: Sequence[Setup] = ()) -> Problem:
            return Problem(
                self.region.name,
                self.model.density,
                setup.data,
                headline=tuple(
                    n for n in HEADLINE + self.model.parameters if n not in setup.assumed
                ),
                refinements=setup.refinements,
                accurate=setup.accurate,
                guess=setup.guess,
                rivals=tuple(map(of, rivals)),
            )

        return of(self.setups[0], self.setups[1:])


@dataclass
class Plan:
    order: list[str]
    cases: list[Case] = field(default_factory=list)
    skipped: list[RegionResult] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # about the whole run

    @property
    def is_simulated(self) -> bool:
        return all(name.startswith(SIMULATED) for name in self.order)


def plan(spec: FitSpec) -> Plan:
    model, options = spec.dynamic_model(), spec.model_options()
    reports = read_series(spec.sources(), spec.read)
    own = {}
    for name, changes in spec.overrides.items():
        try:
            found = reports.resolve(name)
        except InputError as error:
            raise InputError(f'Key "overrides": {error}') from None
        if found in own:
            raise InputError(f'Key "overrides": "{found}" is named twice. Join its two tables.')
        own[found] = spec.model_options(changes, f"overrides.{name}")
        if options.end and (own[found].end or options.end) > options.end:
            raise InputError(f'Key "overrides.{name}.end": it must not be after "end".')
    selection = load_regions(
        reports,
        names=spec.regions,
        population=spec.population,
        start=options.start,
        end=options.end,
        cleaning=spec.cleaning,
    )
    if selection.regions:
        first = min(region.counts.index[0] for region in selection.regions)
        last = max(region.counts.index[-1] for region in selection.regions)
        for each in (options, *own.values()):
            each.check_dates(
                pd.Timestamp(each.start or first), min(pd.Timestamp(each.end or last), last)
            )

    result = Plan(reports.select(spec.regions), notes=list(selection.warnings))
    for region in selection.regions:
        try:
            result.cases.append(Case.of(model, region, own.get(region.name, options)))
        except TooLittleData as reason:
            result.skipped.append(_skipped(region.name, str(reason), region.adjustments))
    result.skipped += left_out(selection)
    return result


def left_out(selection: Selection) -> list[RegionResult]:
    """The regions that no model could be given, each with its reason."""
    skipped = [_skipped(name, reason) for name, reason in selection.skipped.items()]
    return skipped + [_skipped(a.region, a.reason, [a]) for a in selection.adjustments]


def _missed_start(region: Region) -> Iterator[str]:
    """Daily counts that begin mid-epidemic say nothing of those who were infected before."""
    reports = region.counts.dropna(subset="cases")
    if region.name.startswith(SIMULATED) or reports.empty or np.isinf(reports["cases_days"]).any():
        return
    weeks = reports["cases"].resample("7D").sum()
    if weeks.iloc[0] > max(0.2 * weeks.max(), FEWEST_CASES):
        yield (
            "The counts begin while the epidemic is well under way, but nobody is taken to have "
            "been infected before. Give earlier days, or cumulative counts."
        )


def _skipped(name: str, reason: str, adjustments: Sequence[Adjustment] = ()) -> RegionResult:
    return RegionResult(name, "skipped", reason, adjustments=adjustments)
