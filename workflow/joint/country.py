"""A run's regions with their evidence, ready for both stages. All bad input shows here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from mahamari.data import places
from mahamari.data.errors import InputError
from mahamari.data.region import Region
from mahamari.data.series import Reports, read_series
from mahamari.fitting.plan import Case, Plan
from mahamari.fitting.plan import plan as plan_regions
from mahamari.inference.problem import Problem
from mahamari.joint.evidence import ALL, Round, Sources, as_shared, read_sources
from mahamari.joint.spec import JointSpec
from mahamari.models.joint.hierarchy import Shared
from mahamari.models.joint.model import WEEKLY
from mahamari.models.joint.options import Normal, Options
from mahamari.models.joint.prepare import Evidence, check_dates, prepare
from mahamari.spec import check, merge

NO_ZONE = "No zone"
OF_ALL_REGIONS = ("pooling", "priors", "survey_allowance", "vaccine_response", "waves", "end")
# The first stage keeps only what pooling needs. The rest is worked out for the draws it picks.
NOT_KEPT = ("daily_", "expected_", "positive", WEEKLY, "cases", "deaths", "registry")


@dataclass(frozen=True)
class JointCase(Case):
    evidence: Evidence = Evidence()  # noqa: RUF009
    zone: str = NO_ZONE
    prior: Any = None  # the `Normal` that its levels are fitted under

    @property
    def name(self) -> str:
        return self.region.name

    @property
    def data(self) -> Any:
        return self.setups[0].data

    def problem(self) -> Problem:
        return replace(super().problem(), omit=NOT_KEPT)

    def under(self, prior: Normal) -> "JointCase":
        setup = replace(self.setups[0], data=self.data.with_prior(prior))
        return replace(self, setups=[setup], prior=prior)


@dataclass(frozen=True)
class Country:
    options: Options
    cases: Sequence[JointCase]
    rounds: Sequence[Round]

    def shared(self, names: Sequence[str]) -> Shared:
        people = {case.name: case.data.people for case in self.cases if case.name in names}
        shared = as_shared(self.rounds, people)
        if "surveys" not in self.options.streams:
            return shared.without()
        streams = {case.name: case.options.streams for case in self.cases}
        return shared.without(columns=[*("surveys" not in streams[name] for name in people), False])


@dataclass(frozen=True)
class JointPlan:
    regions: Plan
    total: str  # blank where there is only one region
    country: Country
    variants: Mapping[str, Country]


def plan(spec: JointSpec) -> JointPlan:
    for region, changes in spec.overrides.items():
        if keys := [key for key in changes if key in OF_ALL_REGIONS]:
            raise InputError(
                f'Key "overrides.{region}.{keys[0]}": it holds for all regions of a joint run. '
                "Set it at the top level."
            )
    regions, reports = plan_regions(spec), read_series(spec.sources(), spec.read)
    total = _take_out_total(spec, regions)
    names = [case.region.name for case in regions.cases]
    is_whole = spec.regions is None and len(names) > 1
    sources = read_sources(spec, reports, names, total if is_whole else "")
    regions.notes += sources.notes
    zones = _zones(spec, reports, regions.cases)
    _require_one_end(regions.cases)

    def country(changes: Mapping[str, Any], key: str = "") -> Country:
        options = spec.model_options(changes, key)
        if len(names) < 2:
            options = options.model_copy(update={"pooling": "none"})
        return _country(regions.cases, options, changes, sources, zones)

    for name, changes in spec.variants.items():
        if keys := [key for key in changes if key in ("origin", "start", "end", "contacts")]:
            raise InputError(f'Key "variants.{name}.{keys[0]}": that needs a run of its own.')
    variants = {name: country(c, f"variants.{name}") for name, c in spec.variants.items()}
    return JointPlan(regions, total if len(names) > 1 else "", country({}), variants)


def _take_out_total(spec: JointSpec, regions: Plan) -> str:
    """Name the regions' sum. A series of that name gives way to it, or it would count twice."""
    people = {case.region.name: case.region for case in regions.cases}
    is_india = "India" in people and all(each.country == "India" for each in people.values())
    total = spec.total or ("India" if is_india else ALL)
    if len(people) > 1 and spec.regions is None:
        _require_the_whole(total, people)
    if total in regions.order and len(regions.order) > 1:
        regions.cases = [case for case in regions.cases if case.region.name != total]
        regions.skipped = [result for result in regions.skipped if result.region != total]
        regions.order.remove(total)
        regions.notes.append(f'The series "{total}" is not fitted: the total is the regions\' sum.')
    indian = [case.region.name for case in regions.cases if case.region.country == "India"]
    for name in indian:
        for outer in (places.state_of(name), "India"):
            if outer in indian and places.contains(str(outer), name):
                raise InputError(
                    f'"{name}" lies within "{outer}", so pooling and summing would count it twice. '
                    "Choose regions that do not overlap, with --regions."
                )
    return total if spec.regions is None else ALL


def _require_the_whole(total: str, regions: Mapping[str, Region]) -> None:
    """National surveys are fitted to the sum, and it is shown under the total's name."""
    parts = [region for name, region in regions.items() if name != total]
    if total in regions:
        people: float | None = regions[total].population
    else:
        people = places.population(total) if all(p.country == "India" for p in parts) else None
    if people and not 0.9 < (share := sum(part.population for part in parts) / people) < 1.1:
        raise InputError(
            f'The regions have {share:.0%} of the people of "{total}", so it is not their sum. '
            "Choose regions that do not overlap, with --regions."
        )


def _require_one_end(cases: Sequence[Case]) -> None:
    ends = sorted((case.setups[0].dates[-1], case.region.name) for case in cases)
    if ends and ends[-1][0] - ends[0][0] > pd.Timedelta(days=14):
        (first, early), (last, late) = ends[0], ends[-1]
        raise InputError(
            f'The data of "{early}" end on {first:%Y-%m-%d} and those of "{late}" on '
            f"{last:%Y-%m-%d}, so they cannot be added. Give --end, or leave one out."
        )


def _zones(spec: JointSpec, reports: Reports, cases: Sequence[Case]) -> dict[str, str]:
    zones: dict[str, str] = {}
    for zone, names in spec.zones.items():
        for name in names:
            try:
                found = reports.resolve(name)
            except InputError as error:
                raise InputError(f'Key "zones.{zone}": {error}') from None
            if zones.setdefault(found, zone) != zone:
                raise InputError(f'Key "zones": "{name}" is in both {zones[found]} and {zone}.')
    for region in (case.region for case in cases):
        state = region.country == "India" and not spec.zones and places.state_of(region.name)
        zones.setdefault(region.name, (state and places.zone(state)) or NO_ZONE)
    return zones


def _country(
    cases: Sequence[Case],
    options: Options,
    changes: Mapping[str, Any],
    sources: Sources,
    zones: Mapping[str, str],
) -> Country:
    own, rounds = sources.share_out(options)
    registries = dict(list(sources.registry.groupby("region")))
    ready = []
    for case in cases:
        name = case.region.name
        evidence = Evidence(
            own.get(name, ()),
            [each.design(name) for each in rounds],
            registries.get(name),
            f'{sources.registry_label}, for "{name}",',
            max(map(len, own.values()), default=0),
        )
        keys = merge(case.options.model_dump(exclude_none=True), changes)
        its_options = check(Options, keys)
        setups = prepare(case.region, its_options, 0, evidence)
        dates = setups[0].dates
        check_dates([each.results[name] for each in rounds if name in each.results], *_ends(dates))
        facts: dict[str, Any] = vars(case) | {"options": its_options, "setups": setups}
        prior = its_options.priors.alone
        ready.append(JointCase(**facts, evidence=evidence, zone=zones[name], prior=prior))
    if ready:
        firsts, lasts = zip(*(_ends(case.setups[0].dates) for case in ready), strict=True)
        check_dates([each.national for each in rounds if each.national], min(firsts), min(lasts))
    return Country(options, ready, rounds)


def _ends(dates: pd.DatetimeIndex) -> tuple[pd.Timestamp, pd.Timestamp]:
    return dates[0], dates[-1]
