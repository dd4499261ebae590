"""From the regions' records to the run's CSV files, one region in memory at a time."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import pandas as pd

from mahamari.data.region import Adjustment
from mahamari.store.files import atomic, write_csv
from mahamari.store.result import COLUMNS, RegionResult

_COUNTS = ("divergences", "modes", "gradients")


def gather(
    folder: Path, regions: Sequence[str], load: Callable[[str], RegionResult]
) -> dict[str, pd.DataFrame]:
    """Write the standard files, and return the regions' other tables, joined by name."""
    frames: dict[str, list[pd.DataFrame]] = {"summary": [], "validation": []}
    rows: dict[str, list[dict]] = {"diagnostics": [], "adjustments": [], "notes": []}
    tables = defaultdict(list)
    daily_columns: dict[str, None] = {}
    daily_regions = []
    for result in map(load, regions):
        name = result.region
        for kind, found in frames.items():
            if (frame := getattr(result, kind)) is not None:
                found.append(_of_region(name, frame))
        for kind, frame in result.tables.items():
            tables[kind].append(_of_region(name, frame))
        verdict = {"region": name, "status": result.status, "reason": result.reason}
        rows["diagnostics"].append(result.diagnostics | verdict)
        rows["adjustments"] += map(Adjustment._asdict, result.adjustments)
        for kind, texts in (("warning", result.warnings), ("note", result.notes)):
            rows["notes"] += ({"region": name, "kind": kind, "text": text} for text in texts)
        if result.trajectories is not None:
            daily_columns |= dict.fromkeys(result.trajectories)
            daily_regions.append(name)

    whole = {kind: _join(found) for kind, found in frames.items()}
    whole |= {kind: pd.DataFrame(found) for kind, found in rows.items()}
    for kind, frame in whole.items():
        write_csv(_tidy(kind, frame), folder / f"{kind}.csv")

    columns = _columns("trajectories", daily_columns)
    with (
        atomic(folder / "trajectories.csv") as scratch,
        scratch.open("w", encoding="utf-8", newline="") as stream,
    ):
        write_csv(pd.DataFrame(columns=columns), stream)
        for result in map(load, daily_regions):
            daily = _of_region(result.region, result.trajectories)
            write_csv(daily.reindex(columns=columns), stream, header=False)
    return {kind: _join(found) for kind, found in tables.items()}


def _of_region(region: str, frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame.drop(columns="region", errors="ignore")
    frame.insert(0, "region", region)
    return frame


def _join(frames: list[pd.DataFrame]) -> pd.DataFrame:
    filled = [frame for frame in frames if len(frame)] or frames[:1]
    return pd.concat(filled, ignore_index=True) if filled else pd.DataFrame()


def _columns(kind: str, present: Iterable[str]) -> list[str]:
    return list(dict.fromkeys([*COLUMNS[kind].split(), *present]))


def _tidy(kind: str, frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame.reindex(columns=_columns(kind, frame))
    if kind == "summary":
        frame["assumed"] = frame["assumed"].eq(True).fillna(False)
    if kind == "diagnostics":
        for name in _COUNTS:
            frame[name] = frame[name].astype(float).round().astype("Int64")
    return frame
