"""One region's results, and the record that keeps them until the run is gathered."""

import io
import json
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from mahamari.data.region import Adjustment
from mahamari.inference.problem import Status
from mahamari.store.files import atomic

# The columns that each CSV file of a run folder begins with.
COLUMNS = {
    "summary": "region quantity stratum mean sd median lo95 hi95 ess_bulk ess_tail r_hat assumed",
    "diagnostics": "region status reason r_hat_max ess_bulk_min divergences modes case_error "
    "death_error gradients seconds",
    "trajectories": "region date quantity median lo95 hi95 observed",
    "validation": "region date quantity observed median lo95 hi95",
    "adjustments": " ".join(Adjustment._fields),
    "notes": "region kind text",
}
TEXT_COLUMNS = {"region", "quantity", "stratum", "status", "reason", "rule", "kind", "text"}
_FRAMES = ("summary", "trajectories", "validation")
DAMAGE = (OSError, EOFError, ValueError, KeyError, RuntimeError, zipfile.BadZipFile, zlib.error)


@dataclass
class RegionResult:
    """All that a run keeps about one region. Its tables have no `region` column."""

    region: str
    status: Status = "ok"
    reason: str = ""
    summary: pd.DataFrame | None = None
    diagnostics: dict[str, float] = field(default_factory=dict)
    trajectories: pd.DataFrame | None = None
    validation: pd.DataFrame | None = None
    adjustments: Sequence[Adjustment] = ()
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    posterior: xr.DataTree | None = None


def write_record(result: RegionResult, posterior_digest: str | None, path: Path) -> None:
    """A zip file, so that every member has a checksum. The draws are kept apart."""
    facts = {
        "region": result.region,
        "status": result.status,
        "reason": result.reason,
        "diagnostics": result.diagnostics,
        "notes": result.notes,
        "warnings": result.warnings,
        "adjustments": [
            change._replace(date=None) if pd.isna(change.date) else change
            for change in result.adjustments
        ],
        "tables": list(result.tables),
        "posterior": posterior_digest,
    }
    frames = {name: getattr(result, name) for name in _FRAMES}
    frames |= {f"table{number}": table for number, table in enumerate(result.tables.values())}
    with atomic(path) as scratch, zipfile.ZipFile(scratch, "w") as record:
        record.writestr("facts.json", json.dumps(facts, default=to_json))
        for name, frame in frames.items():
            if frame is not None:
                record.writestr(f"{name}.parquet", _to_parquet(frame))


def read_facts(path: Path) -> dict[str, Any]:
    """A record's small part, after checking the whole. Raises one of `DAMAGE`."""
    with zipfile.ZipFile(path) as record:
        if member := record.testzip():
            raise zipfile.BadZipFile(member)
        return json.loads(record.read("facts.json"))


def read_record(path: Path) -> RegionResult:
    """Undo `write_record`. Raises one of `DAMAGE`."""
    with zipfile.ZipFile(path) as record:
        facts = json.loads(record.read("facts.json"))
        frames = {
            name.removesuffix(".parquet"): pd.read_parquet(io.BytesIO(record.read(name)))
            for name in record.namelist()
            if name != "facts.json"
        }
    facts["posterior"] = None
    facts["tables"] = {name: frames[f"table{n}"] for n, name in enumerate(facts["tables"])}
    facts["adjustments"] = tuple(
        Adjustment(region, date and pd.Timestamp(date), *rest)
        for region, date, *rest in facts["adjustments"]
    )
    facts |= {name: frames.get(name) for name in _FRAMES}
    return RegionResult(**facts)


def to_json(value: Any) -> Any:
    """What `json` cannot write by itself: NumPy's values, dates and paths."""
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _to_parquet(frame: pd.DataFrame) -> bytes:
    frame = frame.rename(columns=str).infer_objects()
    for name, column in list(frame.items()):
        # A Parquet column has one type.
        if column.dtype == object and pd.api.types.infer_dtype(column).startswith("mixed"):
            frame[name] = column.astype("str")
    return frame.to_parquet(index=False)
