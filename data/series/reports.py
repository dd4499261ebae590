"""Case series as they were reported: what the files say, before any cleaning."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from mahamari.data.errors import InputError, did_you_mean
from mahamari.data.options import ReadOptions
from mahamari.data.places.names import Index, other_names, state_named
from mahamari.data.region import Reported
from mahamari.data.series.people import People


@dataclass
class Series:
    """One region's reports. `place` runs from the smallest to the largest: (district, state)."""

    place: tuple[str, ...]
    source: str
    streams: dict[str, Reported] = field(default_factory=dict)
    people: People = field(default_factory=People)
    is_named: bool = True  # False if the name is only the file's


@dataclass
class Reports:
    """What was read. `understood` says how, in plain sentences."""

    series: dict[str, Series]
    understood: list[str]
    options: ReadOptions

    @property
    def names(self) -> list[str]:
        return list(self.series)

    def resolve(self, name: str) -> str:
        """The region that a user means, in any case, by an old name, or as "District, State"."""
        if name in self.series:
            return name
        found = [self._name_of[place] for place in self._index.find(name)]
        if not found and "," in name:  # the user knows the state, and the file does not say
            district, state = name.rsplit(",", 1)
            bare = self._index.find(district) if state_named(state) else []
            found = [self._name_of[place] for place in bare if len(place) == 1]
        if not found:
            raise InputError(f'No region "{name}". {self._suggest(name)}')
        if len(found) > 1:
            choices = " or ".join(f'"{choice}"' for choice in found[:8])
            raise InputError(f'Several regions are called "{name}". Write {choices}.')
        return found[0]

    def select(self, regions: Sequence[str] | None) -> list[str]:
        """The regions asked for, in that order, or all."""
        if regions is None:
            return self.names
        wanted = [regions] if isinstance(regions, str) else list(regions)
        if not wanted:
            raise InputError("The list of regions is empty. Leave it out to take them all.")
        selected = []
        while wanted:
            name = wanted.pop(0)
            # On a command line, "Aurangabad, Bihar" arrives as two names.
            if wanted and name not in self.series and len(self._index.find(name)) != 1:
                pair = f"{name}, {wanted[0]}"
                name = f"{name}, {wanted.pop(0)}" if self._index.find(pair) else name
            selected.append(self.resolve(name))
        return list(dict.fromkeys(selected))

    def daily(self, regions: Sequence[str] | None = None) -> pd.DataFrame:
        """New cases and deaths on each day with a report. A first running total stands as it is."""
        frames = {}
        for name in self.select(regions):
            streams = self.series[name].streams
            new = {s: streams[s].increments() for s in ("cases", "deaths") if s in streams}
            if new:
                frames[name] = pd.concat(new, axis=1, sort=True)
        if not frames:
            return pd.DataFrame(columns=["region", "date", "cases", "deaths"])
        table = pd.concat(frames, names=["region", "date"]).reindex(columns=["cases", "deaths"])
        return table.astype("Int64").reset_index()

    @cached_property
    def _name_of(self) -> dict[tuple[str, ...], str]:
        return {series.place: name for name, series in self.series.items()}

    @cached_property
    def _index(self) -> Index:
        return Index(self._name_of)

    def _suggest(self, name: str) -> str:
        """The nearest name, old names included."""
        choices = {
            old: self._name_of[found[0]]
            for old in other_names()
            if len(found := self._index.find(old)) == 1
        } | {known: known for known in self.series}
        hint = did_you_mean(name, choices)
        if hint.startswith("Did you mean"):
            return f'Did you mean "{choices[hint[14:-2]]}"?'
        return did_you_mean(name, self.series)
