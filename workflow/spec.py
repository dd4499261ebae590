"""Run specs: TOML files, presets and `--set`, checked key by key."""

import copy
import os
import tomllib
from collections.abc import Iterable, Mapping
from datetime import date
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar, cast

import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, PlainSerializer, ValidationError, field_validator

from mahamari.cluster.options import Slurm
from mahamari.data.errors import InputError, did_you_mean
from mahamari.inference.problem import Settings

Checked = TypeVar("Checked", bound=BaseModel)

FIRST_YEAR, LAST_YEAR = 1700, 2200
# By how their types begin, pydantic's complaints that speak of Python and not of the spec.
_PLAINER = {
    "date_": "write a date as YYYY-MM-DD",
    "path_type": "give a file's name, or from Python a DataFrame",
    "model_type": "this is a table, so set its keys one by one",
    "list_type": "give a list, in square brackets",
    "tuple_type": "give a list, in square brackets",
}

# A file or a DataFrame. Its content is recorded by hash, apart from the spec.
Source = Annotated[
    Path | pd.DataFrame,
    PlainSerializer(lambda source: str(source) if isinstance(source, Path) else "<DataFrame>"),
]


class Section(BaseModel):
    """A table of a spec. An unknown key is an error, never ignored."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, arbitrary_types_allowed=True
    )


class BaseSpec(Section):
    """The keys that every analysis has."""

    analysis: str
    title: str = ""
    seed: int = Field(0, ge=0, lt=2**32)
    regions: list[str] | None = None
    sampler: Settings = Settings()
    slurm: Slurm = Slurm()

    @field_validator("regions", mode="before")
    @classmethod
    def _one_is_a_list(cls, regions: Any) -> Any:
        return [regions] if isinstance(regions, str) else regions

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> Self:
        return cast(Self, check(cls.schema_for(keys), keys))

    @classmethod
    def schema_for(cls, keys: Mapping[str, Any]) -> type["BaseSpec"]:
        """For a spec in which one key decides what the others are."""
        return cls


def presets() -> dict[str, str]:
    """Each preset's name and its TOML."""
    folder = resources.files("mahamari") / "presets"
    files = sorted((f for f in folder.iterdir() if f.name.endswith(".toml")), key=str)
    return {file.name.removesuffix(".toml"): file.read_text("utf-8") for file in files}


def load(source: str | Path) -> dict[str, Any]:
    """The keys of a preset or of a TOML file. `preset = "name"` in a file starts from that one."""
    known = presets()
    if isinstance(source, str) and source in known:
        return tomllib.loads(known[source])
    path = Path(source)
    if not os.path.isfile(path):  # noqa: PTH113 (Path's raises on a very long name)
        raise InputError(f'No preset or spec file "{source}". {did_you_mean(str(source), known)}')
    try:
        keys = tomllib.loads(path.read_text("utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    return with_preset(_beside(path.parent, keys), str(path))


def with_preset(given: Mapping[str, Any], where: str) -> dict[str, Any]:
    """The keys, laid over those of the preset that they name, if they name one."""
    keys, known = dict(given), presets()
    if (base := keys.pop("preset", None)) is None:
        return keys
    if not isinstance(base, str) or base not in known:
        raise InputError(f'{where}: no preset "{base}". {did_you_mean(str(base), known)}')
    return merge(load(base), keys)


def _beside(folder: Path, value: Any) -> Any:
    """Point the file names in a spec at the spec's own folder, where the files are there."""
    if isinstance(value, dict):
        return {key: _beside(folder, item) for key, item in value.items()}
    if isinstance(value, list):
        return [_beside(folder, item) for item in value]
    looks_like_path = (
        isinstance(value, str) and len(value.encode()) < 255 and {".", "/"} & set(value)
    )
    return str(folder / value) if looks_like_path and (folder / value).exists() else value


def merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `changes` laid over it, table by table."""
    merged = copy.copy(dict(base))
    for key, value in changes.items():
        old = merged.get(key)
        both_tables = isinstance(old, Mapping) and isinstance(value, Mapping)
        # A prior that names its distribution is new as a whole.
        is_patch = both_tables and "distribution" not in value
        merged[key] = merge(merged[key], value) if is_patch else value
    return merged


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """Keys from `--set key=value`. A value that is a bare word is taken as a string."""
    keys: dict[str, Any] = {}
    for setting in settings:
        key, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f'--set "{setting}" has no value. Write it as key=value.')
        bare = value.strip() and not set(value) & set("[]{}\"',\\")
        for line in [setting, f'{key}="{value.strip()}"'] if bare else [setting]:
            try:
                keys = merge(keys, tomllib.loads(line))
                break
            except tomllib.TOMLDecodeError:
                continue
        else:
            raise InputError(
                f"--set {setting}: this is not TOML. Quote strings and bracket lists, as in "
                "--set 'periods=[2020-04-01, 2020-05-01]'."
            )
    return keys


def check(schema: type[Checked], keys: Mapping[str, Any], within: str = "") -> Checked:
    """Validate keys, and name the first bad one."""
    try:
        checked = schema.model_validate(keys)
    except ValidationError as failure:
        # Of a union's complaints, the deepest is about the form that the user meant.
        errors = failure.errors()
        error = max((e for e in errors if e["loc"][:1] == errors[0]["loc"][:1]), key=_depth)
        path = _path_in(keys, error["loc"], missing=error["type"] == "missing")
        key = ".".join(filter(None, [within, *path]))
        if error["type"] == "extra_forbidden":
            hint = did_you_mean(path[-1], _keys_of(schema, path[:-1]))
            raise InputError(f'The spec has no key "{key}". {hint}') from None
        message = error["msg"].removeprefix("Value error, ").rstrip(".")
        message = next((v for k, v in _PLAINER.items() if error["type"].startswith(k)), message)
        message = message.removeprefix("Tuple ").replace(" after validation", "")
        if error["type"] not in ("value_error", "missing"):
            message += f" (it is {' '.join(str(error['input'])[:60].split())})"
        raise InputError(f'Key "{key}": {message}.' if key else f"{message}.") from None
    _check_values(checked, within)
    return checked


def _check_values(value: Any, key: str) -> None:
    """Refuse, under any key, what pandas or the file system could not take."""
    if isinstance(value, BaseModel | Mapping):
        for name, item in dict(value).items():
            _check_values(item, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list | tuple):
        for item in value:
            _check_values(item, key)
    elif isinstance(value, date) and not FIRST_YEAR <= value.year <= LAST_YEAR:
        raise InputError(f'Key "{key}": {value} is not between {FIRST_YEAR} and {LAST_YEAR}.')
    elif isinstance(value, Path) and "\0" in str(value):
        raise InputError(f'Key "{key}": a file\'s name cannot hold a null character.')


def _depth(error: Any) -> tuple[bool, bool, int]:
    return error["type"] == "value_error", error["type"] == "greater_than", len(error["loc"])


def _path_in(keys: Any, location: tuple[int | str, ...], missing: bool) -> list[str]:
    """The parts of pydantic's location that are the user's keys, not names of types."""
    path = []
    for part in location:
        if isinstance(keys, Mapping) and part in keys:
            keys = keys[part]
            path.append(str(part))
    return [*path, str(location[-1])] if missing else path


def _keys_of(schema: type[BaseModel], path: list[str]) -> list[str]:
    for key in path:
        inner = schema.model_fields[key].annotation if key in schema.model_fields else None
        if isinstance(inner, type) and issubclass(inner, BaseModel):
            schema = inner
    return list(schema.model_fields)
