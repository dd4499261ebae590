"""`run.json`: what a run is, and whether another is the same."""

import hashlib
import json
import platform
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import BaseModel

from mahamari.data.errors import InputError
from mahamari.store.files import atomic, digest, file_digest
from mahamari.store.result import to_json

FORMAT = 1
Manifest = dict[str, Any]
Inputs = Mapping[str, str | Path | pd.DataFrame]

# These say where or how fast a run goes, not what it finds.
NOT_IDENTITY = ("sampler.device", "sampler.batch_size", "slurm")
_PACKAGES = ("mahamari", "jax", "jaxlib", "numpyro", "diffrax", "arviz", "numpy", "scipy", "pandas")
_SECTIONS = ("spec", "inputs", "timings", "files", "tables", "figures")


def describe(spec: BaseModel | Mapping[str, Any], inputs: Inputs) -> Manifest:
    """The manifest of a run that starts now."""
    keys = spec.model_dump(mode="json") if isinstance(spec, BaseModel) else dict(spec)
    keys = json.loads(json.dumps(keys, default=to_json))
    return {
        "format": FORMAT,
        "spec": keys,
        "seed": keys.get("seed"),
        "inputs": {label: _fingerprint(source) for label, source in inputs.items()},
        "versions": {"python": platform.python_version()}
        | {package: _version(package) for package in _PACKAGES},
        "device": "cpu",
        "timings": {"started": now(), "finished": None, "seconds": 0.0},
        "notes": [],
        "tables": {},
        "figures": {},
        "files": {},  # by folder, each name's file stem
    }


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def read(folder: Path) -> Manifest:
    path = folder / "run.json"
    if not path.is_file():
        problem = "has no run.json, so it is not a run" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {problem}. Give the folder that a run's --out named.")
    try:
        manifest = json.loads(path.read_text("utf-8"))
        newer = manifest["format"] > FORMAT
        whole = newer or all(isinstance(manifest[section], dict) for section in _SECTIONS)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except (ValueError, KeyError, TypeError):
        whole = False
    if not whole:
        raise InputError(
            f"{path} is damaged, or was not written by mahamari. Restore it from a copy, or "
            "choose another folder."
        )
    if newer:
        raise InputError(
            f"{folder} was written by a newer mahamari (folder format {manifest['format']}; this "
            f"one reads up to {FORMAT}). Upgrade mahamari to open it."
        )
    return manifest


def write(folder: Path, manifest: Manifest) -> None:
    text = json.dumps(manifest, indent=2, ensure_ascii=False, default=to_json)
    with atomic(folder / "run.json") as scratch:
        scratch.write_text(text + "\n", "utf-8", errors="backslashreplace")


def differences(old: Manifest, new: Manifest) -> Iterator[str]:
    """What makes `new` another run than `old`, in words."""
    # An input is known by its content: it may move, or be named by another path.
    moved = []
    for label in dict.fromkeys([*old["inputs"], *new["inputs"]]):
        was, current = old["inputs"].get(label), new["inputs"].get(label)
        if not (was and current):
            yield f'only one of them has the input "{label}"'
        elif was["sha256"] != current["sha256"]:
            yield f'the content of the input "{label}" has changed'
        else:
            moved.append((was["path"], current["path"]))

    def same(a: Any, b: Any) -> bool:
        if isinstance(a, list) and isinstance(b, list):
            return len(a) == len(b) and all(map(same, a, b))
        return a == b or (a, b) in moved

    before, after = settings(old["spec"]), settings(new["spec"])
    for key in dict.fromkeys([*before, *after]):
        if not same(before.get(key), after.get(key)):
            yield f"{key} was {_brief(before.get(key))} and is now {_brief(after.get(key))}"


def settings(spec: Mapping[str, Any], within: str = "") -> dict[str, Any]:
    """The keys that decide a run's results, under their dotted names."""
    flat: dict[str, Any] = {}
    for name, value in spec.items():
        if (key := within + name) not in NOT_IDENTITY:
            flat |= settings(value, f"{key}.") if isinstance(value, dict) else {key: value}
    return flat


def _brief(value: Any) -> str:
    text = "unset" if value is None else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 80 else f"{text[:77]}..."


def _fingerprint(source: str | Path | pd.DataFrame) -> dict[str, str]:
    if isinstance(source, pd.DataFrame):
        return {"path": "<DataFrame>", "sha256": digest(source.to_csv(lineterminator="\n"))}
    path = Path(source)
    try:
        sha256 = _folder_digest(path) if path.is_dir() else file_digest(path)
    except OSError as error:
        raise InputError(f"Cannot read {error.filename or path}: {error.strerror}.") from error
    return {"path": str(path), "sha256": sha256}


def _folder_digest(folder: Path) -> str:
    # A run is known by its estimates: its clock times and its report change without them.
    is_run = (folder / "run.json").is_file()
    total = hashlib.sha256()
    for path in sorted(folder.rglob("summary.csv" if is_run else "*")):
        if path.is_file():
            total.update(f"{path.relative_to(folder).as_posix()} {file_digest(path)}\n".encode())
    return total.hexdigest()


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None
