"""Public files that we may use but not ship. Each is pinned by its sha256."""

import hashlib
import os
from functools import cache
from pathlib import Path

import platformdirs

from mahamari.data.errors import InputError, did_you_mean
from mahamari.data.tables import bundled

TIMEOUT_SECONDS = 30
RETRIES = 2


@cache
def manifest() -> dict[str, tuple[str, str]]:
    """Each file's URL and sha256."""
    rows = bundled("manifest")
    return dict(zip(rows["file"], zip(rows["url"], rows["sha256"], strict=True), strict=True))


def folder() -> Path:
    """The folder that MAHAMARI_DATA names, or else the user's cache."""
    named = os.environ.get("MAHAMARI_DATA")
    return Path(named).expanduser() if named else platformdirs.user_cache_path("mahamari")


def path(filename: str, progress: bool = True) -> Path:
    """A checked file of the archive. It is downloaded if need be, unless MAHAMARI_DATA is set."""
    if filename not in manifest():
        raise InputError(f'The archive has no "{filename}". {did_you_mean(filename, manifest())}')
    file = folder() / filename
    if _is_intact(file):
        return file
    if os.environ.get("MAHAMARI_DATA"):
        fault = "is not the archived file (its sha256 differs)" if file.exists() else "is missing"
        raise InputError(
            f"{file} {fault}. Run `mahamari data fetch` to fill the folder that MAHAMARI_DATA "
            "names, or unset MAHAMARI_DATA to download into your cache."
        )
    return _download(file, progress)


def fetch_all(progress: bool = True) -> Path:
    """Download what the folder lacks, and return the folder."""
    for filename in manifest():
        file = folder() / filename
        if _is_intact(file):
            continue
        if file.exists() and os.environ.get("MAHAMARI_DATA"):
            # The folder is the user's, and this may be a file of their own by the same name.
            raise InputError(
                f"{file} is not the archived file (its sha256 differs). Move or delete it, and "
                "run `mahamari data fetch` again."
            )
        _download(file, progress)
    return folder()


def _is_intact(file: Path) -> bool:
    try:
        with file.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest() == manifest()[file.name][1]
    except (FileNotFoundError, NotADirectoryError):
        return False
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}.") from None


def _download(file: Path, progress: bool) -> Path:
    import pooch  # slow to import, and seldom needed
    import requests
    from rich.console import Console

    url, sha256 = manifest()[file.name]
    fetcher = pooch.create(
        path=file.parent,
        base_url="",
        registry={file.name: f"sha256:{sha256}"},
        urls={file.name: url},
        retry_if_failed=RETRIES,
    )
    pooch.get_logger().setLevel("WARNING")
    Console(stderr=True, quiet=not progress).print(f"Downloading {file.name}", highlight=False)
    try:
        fetcher.fetch(file.name, downloader=pooch.HTTPDownloader(timeout=TIMEOUT_SECONDS))
    except requests.RequestException as error:
        raise InputError(
            f"Could not download {url} ({type(error).__name__}). Check the connection and try "
            "again, or set MAHAMARI_DATA to a folder that `mahamari data fetch` filled elsewhere."
        ) from None
    except ValueError:
        raise InputError(
            f"The download of {url} is corrupt (its sha256 differs), and was not kept. Try again; "
            "a proxy or a login page may be in the way."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot write to {file.parent}: {error.strerror or 'permission denied'}. Set "
            "MAHAMARI_DATA to a folder that you can write to, and run `mahamari data fetch`."
        ) from None
    return file
