"""Is a region one of India's places? If so, it takes from the census what the user left out."""

from typing import NamedTuple

from mahamari.data import places
from mahamari.data.errors import InputError, some
from mahamari.data.places.names import state_named
from mahamari.data.region import SIMULATED, Adjustment
from mahamari.data.series.people import People
from mahamari.data.series.reports import Reports

ASSUMED = "taken for India's place of that name. If it is elsewhere, add a country column."
UNCHECKED = (
    "no ages were looked up, since India's census could not be had. For a place in India, run "
    "`mahamari data fetch`; for any other, add the columns age_0_9 to age_80_plus."
)


class Identity(NamedTuple):
    people: People
    country: str | None
    notes: list[Adjustment]


def _split(place: tuple[str, ...]) -> tuple[list[str], bool]:
    """The parts of a name below the country, and whether the file says India."""
    parts = [part.strip() for name in place for part in name.split(",")]
    in_india = state_named(parts[-1]) == "India"
    return parts[:-1] if in_india and parts[1:] else parts, in_india


def state_in_file(place: tuple[str, ...]) -> str | None:
    """The Indian state that the file itself puts this region in."""
    parts, _ = _split(place)
    return state_named(parts[-1]) if parts[1:] else None


class Identifier:
    """Looks regions up, and remembers what the user should be told."""

    def __init__(self, reports: Reports):
        self._failure: InputError | None = None
        self._assumed: list[str] = []
        self._unchecked: list[str] = []
        # Punjab may be Pakistan's, but not in a file that has Kerala and Bihar too.
        self._among_states = (
            len({state_named(name) for name in reports.names} - {None, "India"}) > 2
        )

    def identify(self, name: str, place: tuple[str, ...], own: People) -> Identity:
        parts, says_india = _split(place)
        is_certain = says_india or bool(state_in_file(place))
        if name.startswith(SIMULATED) or (parts[1:] and not is_certain):
            return Identity(own, None, [])
        notes = []

        def note(quantity: str, value: float | None, reason: str) -> None:
            notes.append(Adjustment(name, None, quantity, None, value, "place", reason))

        # With a population and ages of its own, a region never waits on the archive.
        is_complete = own.population and own.age_shares
        found = None if is_complete else self._look_up(name, ", ".join(parts), not own.population)
        if self._failure and not is_complete:
            self._unchecked.append(name)
            note("ages", None, f"{name}: {UNCHECKED}")
        is_indian = is_certain or bool(found or state_named(parts[0]))
        if is_indian and not (is_certain or self._among_states):
            self._assumed.append(name)
            note("country", None, f"{name}: {ASSUMED}")
        if found:
            if not own.population:
                how = "the 2011 count on today's borders, grown as the state grew to 2019"
                source = f"{found.state}'s district of {found.name}: {how}"
                source = source if found.is_district else f"{found.name}, as projected for 2019"
                note("population", found.population, f"The population is that of {source}.")
            shares = None if found.age_shares is None else tuple(found.age_shares)
            own = own.or_else(People(found.population, shares))
        return Identity(own, "India" if is_indian else None, notes)

    def _look_up(self, name: str, place: str, is_needed: bool) -> places.Place | None:
        try:
            matches = [] if self._failure else places.matches(place)
        except InputError as failure:
            self._failure, matches = failure, []
        if self._failure and is_needed:
            raise InputError(
                f'No population for "{name}". Give --population, or add a population column. '
                f"India's places are known by name from the archive, but: {self._failure}"
            )
        if len(matches) > 1 and is_needed:
            return places.find(place)  # which asks for the state
        return matches[0] if len(matches) == 1 else None

    def warnings(self) -> list[str]:
        told = [(self._assumed, ASSUMED), (self._unchecked, UNCHECKED)]
        return [f"{some(names, 5)}: {what}" for names, what in told if names]
