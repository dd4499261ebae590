"""Small tables that ship with the package: figures from the papers, and facts about places."""

from importlib import resources

import pandas as pd

from mahamari.data.errors import InputError, did_you_mean


def bundled(name: str) -> pd.DataFrame:
    """A fresh copy of a bundled table, named with or without `.csv`."""
    files = {
        file.name.removesuffix(".csv"): file
        for file in resources.files(__name__).iterdir()
        if file.name.endswith(".csv")
    }
    if (file := files.get(name.removesuffix(".csv"))) is None:
        raise InputError(f'No bundled table "{name}". {did_you_mean(name, sorted(files))}')
    with file.open("rb") as stream:
        return pd.read_csv(stream)
