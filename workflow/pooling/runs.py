"""The regions of a finished run, as studies that carry their posterior uncertainty."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from mahamari.data import places
from mahamari.data.errors import InputError, did_you_mean
from mahamari.data.evidence.published import COUNTRY
from mahamari.data.evidence.studies import Studies
from mahamari.data.places import names
from mahamari.models.pooling.ifr import IFRS
from mahamari.store import Run


def read_run(path: Path, stratum: str, columns: Sequence[str]) -> Studies:
    run = Run(path)
    summary = run.summary.assign(stratum=run.summary["stratum"].fillna("").astype(str))
    if (summary["quantity"] == "pooled").any():
        raise InputError(f"{path} is itself a pooling. Pool its inputs instead.")
    ifrs = summary[summary["quantity"].isin(IFRS)]
    if len(ifrs) and stratum not in (strata := set(ifrs["stratum"])):
        choices = ", ".join(f'"{name}"' for name in sorted(strata))
        raise InputError(f'{path} has no IFR for stratum "{stratum}". Set stratum to: {choices}.')
    ifrs = ifrs[ifrs["stratum"] == stratum]

    status = run.diagnostics.set_index("region")["status"]
    reasons = {region: f"it is {state}" for region, state in status.items() if state != "ok"}
    assumed = ifrs["assumed"].astype(bool)
    estimated = ifrs[~assumed & (ifrs["lo95"] > 0) & (ifrs["hi95"] > ifrs["lo95"])]
    for region in status.index.difference(estimated["region"]):
        reasons.setdefault(region, "it has no estimated IFR above zero")
    usable = [region for region in status.index if region not in reasons]
    reasons |= dict.fromkeys(_containers(usable), "it contains other regions of the run")
    regions = pd.Series([region for region in usable if region not in reasons], dtype="str")
    if regions.empty:
        why = "; ".join(f"{region}: {reason}" for region, reason in list(reasons.items())[:5])
        raise InputError(f"{path} has no region to pool ({why}).")

    rows = pd.DataFrame({"study": regions, "where": str(path), "place": regions})
    for measure in IFRS:
        of = estimated[estimated["quantity"] == measure].set_index("region").reindex(regions)
        for part, column in {"": "median", "_lo": "lo95", "_hi": "hi95"}.items():
            rows[measure + part] = of[column].to_numpy()
    traits = {name: _trait(name, regions, path) for name in columns}
    studies = Studies.of(rows, pd.DataFrame(traits, index=regions.index))
    for reason in dict.fromkeys(reasons.values()):
        which = ", ".join(region for region in reasons if reasons[region] == reason)
        studies.warnings.append(f"{path}: left out, as {reason}: {which}.")
    for measure, rest in ifrs[assumed].groupby("quantity"):
        which = ", ".join(rest["region"])
        studies.warnings.append(f"{path}: {measure} is assumed, and is not pooled, in: {which}.")
    return studies


def _containers(regions: Sequence[str]) -> list[str]:
    """India beside its states, or a state beside its districts. Other names are taken as apart."""
    known = {region: name for region in regions if (name := names.state_named(region))}
    if not known:  # and then no census is needed
        return []
    around = set()
    for region in regions:
        if state := places.state_of(region):
            around |= {COUNTRY} if region in known else {COUNTRY, state}
    return [region for region, name in known.items() if name in around]


def _trait(name: str, regions: pd.Series, path: Path) -> pd.Series:
    known = {
        "zone": lambda region: places.zone(places.state_of(region) or ""),
        "state": places.state_of,
        "region": str,
        "run": lambda _: str(path),
    }
    if (lookup := known.get(name.casefold())) is None:
        raise InputError(f'A run has no column "{name}". {did_you_mean(name, known)}')
    values = regions.map(lookup)
    if values.isna().any():
        raise InputError(
            f'{path}: the {name} of "{regions[values.isna()].iloc[0]}" is not known. Pool a table '
            f"made from summary.csv, with a column {name}."
        )
    return values.astype("str")
