"""Names of places: old and new spellings, India's states, and rows that are not places."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache

import pandas as pd

from mahamari.data.tables import bundled


def key(name: str) -> str:
    """A name without case, spaces or light punctuation. Accents and other scripts are kept."""
    name = unicodedata.normalize("NFKC", name).casefold().replace("&", "and")
    return re.sub(r"[\s._'’()-]", "", name) or name


@cache
def states() -> pd.DataFrame:
    """India and its states and territories, by name."""
    return bundled("india_states").set_index("state")


@cache
def _renamed() -> dict[str, dict[str, str]]:
    """For each other spelling, today's name in each state that has one ("" for a state's own)."""
    renamed: dict[str, dict[str, str]] = {key(name): {"": name} for name in states().index}
    for state, name, other in bundled("renamed_places").fillna("").to_numpy():
        for spelling in (name, other):
            renamed.setdefault(key(spelling), {})[state] = name
    return renamed


def state_named(name: str) -> str | None:
    """Today's name of a state or territory (or India), under any spelling."""
    return _renamed().get(key(name), {}).get("")


def district_key(name: str, state: str) -> str:
    """The key of a district's name today."""
    return key(_renamed().get(key(name), {}).get(state, name))


def todays_keys(name: str) -> set[str]:
    """The keys of all that this name may be called today."""
    return {key(name), *map(key, _renamed().get(key(name), {}).values())}


@cache
def _non_places() -> set[str]:
    return set(map(key, bundled("non_places")["name"]))


def is_place(name: str) -> bool:
    return key(name) not in _non_places()


class Index:
    """Finds places, each a tuple such as ("Pune", "Maharashtra"), by any of their names."""

    def __init__(self, places: Iterable[tuple[str, ...]]):
        self._by_spelling: list[dict[tuple[str, ...], list[tuple[str, ...]]]] = [{}, {}, {}]
        exact, relaxed, today = self._by_spelling
        for place in places:
            for depth in range(1, len(place) + 1):
                parts = _parts(", ".join(place[:depth]))
                exact.setdefault(parts, []).append(place)
                relaxed.setdefault(tuple(map(key, parts)), []).append(place)
                for spelling in _spellings(parts):
                    today.setdefault(spelling, []).append(place)

    def find(self, name: str) -> list[tuple[str, ...]]:
        """The best matches. A place spelt out in full beats one that merely begins so."""
        parts = _parts(name)
        wanted = [[parts], [tuple(map(key, parts))], _spellings(parts)]
        for known, spellings in zip(self._by_spelling, wanted, strict=True):
            if found := sorted({place for s in spellings for place in known.get(s, [])}):
                return [p for p in found if len(_parts(", ".join(p))) == len(parts)] or found
        return []


def _parts(name: str) -> tuple[str, ...]:
    return tuple(" ".join(part.split()) for part in unicodedata.normalize("NFC", name).split(","))


def _spellings(parts: tuple[str, ...]) -> list[tuple[str, ...]]:
    within = [key(state_named(part) or part) for part in parts[1:]]
    return [(first, *within) for first in todays_keys(parts[0])]


def other_names() -> list[str]:
    return bundled("renamed_places")["other_name"].tolist()
