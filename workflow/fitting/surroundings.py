"""Filling in a region's ages, contacts and lockdowns, for the models that have those options."""

from datetime import date
from typing import Any, NamedTuple

import numpy as np

from mahamari.data import generic
from mahamari.data.contacts import SETTINGS, contact_matrices
from mahamari.data.errors import InputError
from mahamari.data.region import Region
from mahamari.data.tables import bundled

NO_AGES = (
    "Its ages are not known, so roughly the world's stand in. Give nine shares with age_shares, "
    "or as columns of the population file."
)
NO_CONTACTS = (
    "Its country is not known, so a made-up contact matrix stands in. Name a country, or give a "
    "matrix, with the key contacts."
)


class Completed(NamedTuple):
    options: Any
    notes: list[str]
    warnings: list[str]


def complete(region: Region, options: Any) -> Completed:
    """Options that leave nothing to be looked up, and what was assumed on the way."""
    known, notes, warnings = dict(options), [], []
    found: dict[str, Any] = {}
    shares = known.get("age_shares") or region.age_shares
    if shares is None:
        shares = generic.AGE_SHARES
        warnings += [NO_AGES] * ("age_shares" in known)
    shares = np.array(shares) / np.sum(shares)
    if "age_shares" in known:
        found["age_shares"] = tuple(shares.tolist())

    if "contacts" in known and isinstance(options.contacts, str | None):
        if source := options.contacts or region.country:
            used = {*known.get("lockdown_contacts", SETTINGS), *known.get("open_contacts", ())}
            try:
                matrices = contact_matrices(source, shares, sorted(used))
            except InputError as error:
                raise InputError(f'Key "contacts": {error}') from None
            notes.append(f"The contact matrices are those of {source}.")
        else:
            matrices = generic.contact_matrices(shares)
            warnings.append(NO_CONTACTS)
        found["contacts"] = {setting: matrix.tolist() for setting, matrix in matrices.items()}

    if known.get("lockdowns", ()) is None:
        table = bundled("lockdowns")
        spans = table.loc[table["country"] == region.country, ["first", "last"]].to_numpy()
        found["lockdowns"] = [tuple(map(date.fromisoformat, span)) for span in spans]
        notes += [f"{region.country}'s lockdown runs from {a} to {b}." for a, b in spans]
    return Completed(options.model_copy(update=found), notes, warnings)
