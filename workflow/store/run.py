"""Reading a finished run."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from mahamari.data.errors import InputError, did_you_mean
from mahamari.store import draws, manifest
from mahamari.store.files import read_csv, read_csv_chunks
from mahamari.store.result import COLUMNS, TEXT_COLUMNS


class Run:
    """The results in a run folder. Each table is read when it is first asked for."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.manifest = manifest.read(self.path)  # the content of run.json
        if not self.manifest["timings"].get("finished"):
            raise InputError(
                f"The run in {self.path} has not finished. If it was interrupted, run the same "
                "command again: it goes on from where it stopped."
            )

    def __repr__(self) -> str:
        counts = self.diagnostics["status"].value_counts()
        return f"<Run {self.path}: {', '.join(f'{n} {s}' for s, n in counts.items()) or 'done'}>"

    def __fspath__(self) -> str:
        return str(self.path)

    @property
    def spec(self) -> dict[str, Any]:
        """Every key of the run's spec, defaults included."""
        return self.manifest["spec"]

    @property
    def is_simulated(self) -> bool:
        return bool(self.spec.get("simulated") or self.manifest.get("simulated"))

    @property
    def regions(self) -> list[str]:
        return self.diagnostics["region"].tolist()

    @cached_property
    def summary(self) -> pd.DataFrame:
        return self._read("summary")

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        return self._read("diagnostics")

    @cached_property
    def trajectories(self) -> pd.DataFrame:
        return self._read("trajectories")

    @cached_property
    def validation(self) -> pd.DataFrame:
        return self._read("validation")

    @cached_property
    def adjustments(self) -> pd.DataFrame:
        return self._read("adjustments")

    @cached_property
    def notes(self) -> pd.DataFrame:
        """What was said about each region: `region`, `kind` (note or warning) and `text`."""
        return self._read("notes")

    @property
    def warnings(self) -> list[str]:
        """The regions' warnings, each beginning with its region's name."""
        rows = self.notes[self.notes["kind"] == "warning"]
        return [
            text if text.startswith(f"{region}:") else f"{region}: {text}"
            for region, text in zip(rows["region"], rows["text"], strict=True)
        ]

    @property
    def ok(self) -> bool:
        """Whether every region is `ok` or `skipped`. A run with none speaks for its parts."""
        if self.manifest.get("failed"):  # a test that the run itself makes
            return False
        if self.diagnostics.empty:
            return all(part.ok for part in self.parts.values())
        return bool(self.diagnostics["status"].isin(["ok", "skipped"]).all())

    @cached_property
    def parts(self) -> dict[str, "Run"]:
        """The run's finished stages or variants, by name."""
        folders = {name: self.file("parts", name) for name in self._stems("parts")}
        return {
            name: Run(folder)
            for name, folder in folders.items()
            if (folder / "run.json").is_file() and manifest.read(folder)["timings"]["finished"]
        }

    def table(self, name: str) -> pd.DataFrame:
        """One of the tables in tables/."""
        known = self.manifest["tables"]
        if name not in known:
            hint = did_you_mean(name, known) if known else "It has none."
            raise InputError(f'{self.path} has no table "{name}". {hint}')
        return read_csv(
            self.file("tables", name, ".csv"), known[name]["text"], known[name]["dates"]
        )

    @property
    def sampled(self) -> list[str]:
        """The regions that have draws."""
        stems = self._stems("posterior")
        return [region for region in self.regions if region in stems]

    def posterior(self, region: str) -> xr.DataTree:
        """One region's draws, as they are stored."""
        if region not in self.regions:
            hint = did_you_mean(region, self.regions)
            raise InputError(f'{self.path} has no region "{region}". {hint}')
        if region not in self._stems("posterior"):
            reason = self.diagnostics["reason"][self.regions.index(region)]
            raise InputError(f'{self.path} has no draws for "{region}". {reason}'.strip())
        return draws.read(self.file("posterior", region, ".nc"))

    def to_arviz(self, regions: str | Iterable[str] | None = None) -> Any:
        """The draws of all regions, or of some, as one object with a `region` dimension.

        It is what the installed ArviZ works on: a DataTree, or before ArviZ 1 an InferenceData.
        """
        from mahamari.store.combine import combine, for_arviz

        if isinstance(regions, str):
            regions = [regions]
        names = self.sampled if regions is None else list(dict.fromkeys(regions))
        if not names:
            hint = f" Try one of its parts: {', '.join(self.parts)}." if self.parts else ""
            raise InputError(f"{self.path} has no draws.{hint}")
        return for_arviz(combine({name: self.posterior(name) for name in names}))

    def iter_trajectories(self) -> Iterator[tuple[str, pd.DataFrame]]:
        """Each region's trajectories in turn, without holding them all in memory."""
        rest = None
        for chunk in read_csv_chunks(self.path / "trajectories.csv", *_types("trajectories")):
            groups = list(pd.concat([rest, chunk]).groupby("region", sort=False))
            yield from groups[:-1]
            rest = groups[-1][1] if groups else None
        if rest is not None:
            yield rest["region"].iloc[0], rest

    def file(self, folder: str, name: str, suffix: str = "") -> Path:
        """Where a named thing is kept, as in `file("posterior", "Goa", ".nc")`."""
        return self.path / folder / f"{self._stems(folder)[name]}{suffix}"

    def _stems(self, folder: str) -> dict[str, str]:
        return self.manifest["files"].get(folder, {})

    def _read(self, kind: str) -> pd.DataFrame:
        return read_csv(self.path / f"{kind}.csv", *_types(kind))


def _types(kind: str) -> tuple[set[str], set[str]]:
    """A standard file's columns of text, and of dates."""
    columns = set(COLUMNS[kind].split())
    return columns & TEXT_COLUMNS, columns & {"date"}
