"""One region's draws, to and from netCDF."""

import threading
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mahamari.data.errors import InputError
from mahamari.store.files import atomic

_HDF5 = threading.Lock()  # the library is not thread-safe


def write(tree: xr.DataTree, region: str, path: Path) -> None:
    tree = tree.copy()
    tree.attrs["region"] = region.replace("\0", "")
    for node in tree.subtree:
        node.attrs = {key: _attribute(value) for key, value in node.attrs.items()}
    # Built in memory: HDF5 does not recover from a full disk, and a plain write does.
    with _HDF5:
        content = tree.to_netcdf(engine="h5netcdf")
    with atomic(path) as scratch:
        scratch.write_bytes(content)


def read(path: Path) -> xr.DataTree:
    try:
        with _HDF5, xr.open_datatree(path, engine="h5netcdf") as tree:
            return tree.load()
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(
            f"{path} is missing or damaged. Run the command that made the folder again: it fits "
            "only this region anew."
        ) from error


def _attribute(value: Any) -> Any:
    """netCDF has no booleans, None or tables."""
    return str(value) if value is None or isinstance(value, bool | np.bool_ | dict) else value
