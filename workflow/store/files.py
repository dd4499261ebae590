"""Writing files so that a crash leaves none half-written, and users' text stays text."""

import csv
import errno
import hashlib
import os
import re
import secrets
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import pandas as pd

from mahamari.data.errors import InputError

UNFINISHED = ".unfinished-"  # how the name of a file that is still being written begins
NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

# A spreadsheet runs a cell that begins so. Apostrophes are matched to keep escaping reversible.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@＝＋－＠])")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_UNSAFE_IN_FILE_NAME = re.compile(r'[<>:"/\\|?*~]|^[. -]|[. ]$')
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\.|$)", re.IGNORECASE)
_LONGEST_STEM = 120  # bytes; disks allow 255


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write `path` into a message for the user."""
    try:
        yield
    except OSError as error:
        full = error.errno in NO_SPACE
        fix = "Free some disk space" if full else "Check the folder and its permissions"
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. {fix}, then run the same command "
            "again. Finished regions are kept."
        ) from error


@contextmanager
def atomic(path: str | Path) -> Iterator[Path]:
    """Give a scratch path to write to. It becomes `path` only if the block ends well."""
    path = Path(path)
    scratch = path.with_name(f"{UNFINISHED}{secrets.token_hex(8)}{path.suffix}")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            with scratch.open("r+b") as file:
                os.fsync(file.fileno())
            scratch.replace(path)
        finally:
            with suppress(OSError):
                scratch.unlink()


def write_csv(frame: pd.DataFrame, target: str | Path | IO[str], *, header: bool = True) -> None:
    """Write a table. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(target, str | Path):
        with atomic(target) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
            write_csv(frame, stream, header=header)
        return
    safe = frame.rename(columns=_escape)
    quoting: Any = csv.QUOTE_MINIMAL
    for name, column in list(safe.items()):
        if column.dtype.kind != "O":
            continue
        texts = [value for value in column.astype(object).tolist() if isinstance(value, str)]
        distinct = set(texts)
        if any(_FORMULA.match(text) for text in distinct):
            safe[name] = column.astype(object).map(_escape)
        if any("\r" in text for text in distinct):  # older Pythons leave it unquoted
            quoting = csv.QUOTE_NONNUMERIC
    safe.to_csv(target, index=False, header=header, lineterminator="\n", quoting=quoting)


def read_csv(path: Path, text: Iterable[str] = (), dates: Iterable[str] = ()) -> pd.DataFrame:
    """Undo `write_csv`. Columns in `text` come back letter for letter, even "NA" or "007"."""
    return pd.concat(read_csv_chunks(path, text, dates), ignore_index=True)


def read_csv_chunks(
    path: Path, text: Iterable[str], dates: Iterable[str]
) -> Iterator[pd.DataFrame]:
    """The same, in pieces."""
    text, dates = list(text), list(dates)
    try:
        with pd.read_csv(
            path,
            dtype={_escape(name): "str" for name in [*text, *dates]},
            keep_default_na=False,
            na_values=[""],
            skip_blank_lines=False,
            chunksize=100_000,
        ) as chunks:
            for chunk in chunks:
                chunk = chunk.rename(columns=_unescape)
                for name in text:
                    chunk[name] = chunk[name].fillna("")
                    if chunk[name].str.startswith("'").any():
                        chunk[name] = chunk[name].map(_unescape)
                for name in dates:
                    chunk[name] = pd.to_datetime(chunk[name], format="ISO8601")
                yield chunk
    except (OSError, ValueError, KeyError) as error:
        raise InputError(
            f"{path} is missing or damaged. Run the command that made the folder again: it "
            "writes this file anew."
        ) from error


def _escape(cell: Any) -> Any:
    risky = isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if risky else cell


def _unescape(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def file_stem(name: str, taken: Iterable[str] = ()) -> str:
    """The name itself where every disk can hold it and tell it from `taken`; else one like it."""
    printable = "".join("_" if _is_control(letter) else letter for letter in name)
    stem = _UNSAFE_IN_FILE_NAME.sub("_", printable)
    stem = stem.encode()[:_LONGEST_STEM].decode(errors="ignore")
    if _WINDOWS_DEVICE.match(stem):
        stem = f"_{stem}"
    if name and stem == name and _as_disks_see(stem) not in map(_as_disks_see, taken):
        return stem
    return f"{stem}~{digest(name)[:12]}"  # no plain stem has a tilde


def digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _is_control(letter: str) -> bool:
    # The joiners are part of ordinary spelling in Indic and Arabic scripts.
    return unicodedata.category(letter)[0] == "C" and letter not in "\u200c\u200d"


def _as_disks_see(stem: str) -> str:
    """What is left of a name on a disk that ignores case, joiners and Unicode form."""
    if stem.isascii():
        return stem.lower()
    folded = unicodedata.normalize("NFKD", stem).upper().casefold()
    return re.sub("[\u200c\u200d]", "", unicodedata.normalize("NFKD", folded))
