"""Writing a run folder. A region is finished once its record exists, and is then never lost."""

import logging
import shutil
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd
from pydantic import BaseModel

from mahamari.cluster import handover
from mahamari.data.errors import InputError
from mahamari.store import draws, manifest
from mahamari.store.files import (
    NO_SPACE,
    UNFINISHED,
    digest,
    file_digest,
    file_stem,
    write_csv,
    writing,
)
from mahamari.store.gather import gather
from mahamari.store.locks import Locks
from mahamari.store.manifest import Inputs, Manifest
from mahamari.store.result import DAMAGE, RegionResult, read_facts, read_record, write_record
from mahamari.store.run import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger("mahamari")

STATE = ".mahamari"  # locks and records: needed to resume a run, not to read one
_LITTER = (STATE, UNFINISHED, ".DS_Store", "Thumbs.db", "desktop.ini", "lost+found")
_RESERVED = {"format", "spec", "inputs", "versions", "notes", "tables", "figures", "files"}


class OtherRun(InputError):
    """The folder holds something other than this run."""


class RunFolder:
    """A run that is being written. Get one from `RunFolder.open`."""

    def __init__(self, path: Path, task: str | None) -> None:
        self.path = path
        self.task = task
        self._locks = Locks(path, path / STATE / "locks", task)
        self._records = path / STATE / "regions"
        self._clock = time.monotonic()

    @classmethod
    def open(
        cls, out: str | Path, spec: BaseModel | Mapping[str, Any], inputs: Inputs | None = None
    ) -> AbstractContextManager[Self]:
        """Start a run in `out`, or resume the same run there. Any other folder is refused."""
        return cls(Path(out), None)._held(manifest.describe(spec, inputs or {}))

    @classmethod
    def join(cls, out: Path, run: Manifest, task: str) -> AbstractContextManager[Self]:
        """Save regions of a run that was opened earlier, at the same time as other tasks."""
        manifest.read(out)  # a task must not start anew a run that the user has removed
        return cls(out, task)._held(run)

    @contextmanager
    def _held(self, wanted: Manifest) -> Iterator[Self]:
        self._check(wanted)  # first without the lock, to leave no trace in a folder we refuse
        handover.before_writing()
        self._locks.acquire()
        is_new = False
        try:
            is_new = self._begin(wanted)
            yield self
        except InputError:
            if is_new:
                self._forget_if_empty()
            raise
        except OSError as error:  # as from the engine's checkpoints
            if error.errno not in NO_SPACE:
                raise
            with writing(self.path):
                raise
        finally:
            with suppress(InputError):
                self._add_time()
            self._locks.release()

    def has(self, region: str) -> bool:
        """Whether the region was finished earlier, and its files are still whole."""
        record = self._record(region)
        if not record.exists():
            return False
        suspect = record
        with suppress(*DAMAGE):
            if (expected := read_facts(record)["posterior"]) is None:
                return True
            suspect = self._file("posterior", region, ".nc")
            if file_digest(suspect) == expected:
                return True
        log.warning('%s is missing or damaged, so "%s" will be fitted again.', suspect, region)
        with writing(record):
            record.unlink(missing_ok=True)
        return False

    def save(self, result: RegionResult) -> None:
        """Keep a region's results. Threads may call this at the same time."""
        with self._manifest() as facts:
            facts["timings"]["finished"] = None
        posterior_digest = None
        if result.posterior is not None:
            path = self._file("posterior", result.region, ".nc")
            draws.write(result.posterior, result.region, path)
            posterior_digest = file_digest(path)
        write_record(result, posterior_digest, self._record(result.region))

    def load(self, region: str) -> RegionResult:
        """A saved region, with its draws."""
        result = self._load_tables(region)
        if read_facts(self._record(region))["posterior"]:
            result.posterior = draws.read(self._file("posterior", region, ".nc"))
        return result

    def summary(self, regions: Iterable[str]) -> pd.DataFrame:
        """The summary rows of saved regions, with the columns `region` and `status`."""
        frames = [
            result.summary.assign(region=result.region, status=result.status)
            for result in map(self._load_tables, regions)
            if result.summary is not None
        ]
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()

    def adopt(self, part: Run, amend: Callable[[RegionResult], None] | None = None) -> list[str]:
        """Make a finished part's results this run's own too, and return their regions."""
        source = RunFolder(part.path, None)
        for result in map(source.load, part.regions):
            if amend:
                amend(result)
            self.save(result)
        self.record(device=part.manifest["device"])
        return part.regions

    @property
    def checkpoints(self) -> Path:
        """Scratch space for the engine. It is removed when the run is finished."""
        handover.before_sampling()
        path = self.path / "checkpoints"
        with writing(path):
            path.mkdir(exist_ok=True)
        return path

    def part(self, name: str) -> Path:
        """Where a stage or variant goes, to be opened as a run folder of its own."""
        return self._file("parts", name)

    def table(self, name: str, frame: pd.DataFrame, *, title: str = "", caption: str = "") -> None:
        """Keep a table about the whole run, and show it in the report."""
        self._write_table(name, frame, title=title, caption=caption, by_region=False)

    def figure(self, name: str, figure: "Figure", *, title: str = "", caption: str = "") -> None:
        """Keep a matplotlib figure as SVG and PNG, and show it in the report."""
        from mahamari.reporting.figures import save

        for suffix in (".svg", ".png"):
            save(figure, self._file("figures", name, suffix))
        with self._manifest() as facts:
            facts["figures"][name] = {"title": title, "caption": caption}

    def note(self, text: str) -> None:
        """Put a sentence at the top of the report."""
        with self._manifest() as facts:
            facts["notes"] = list(dict.fromkeys([*facts["notes"], text]))

    def record(self, **new: Any) -> None:
        """Add facts to run.json. `timings` adds to the timings that are there."""
        if taken := _RESERVED & set(new):
            raise ValueError(f"run.json has its own use for {sorted(taken)}.")
        with self._manifest() as facts:
            facts["timings"] |= new.pop("timings", {})
            facts |= new

    def finish(self, order: Iterable[str] | None = None) -> Run:
        """Gather the CSV files and write the report. Regions not in `order` follow by name."""
        from mahamari import reporting

        if self.task is not None:
            raise RuntimeError("A task cannot finish a run: use `RunFolder.open`.")
        saved = {self._region_of(record) for record in self._records.glob("[!.]*.zip")}
        first = [region for region in dict.fromkeys(order or ()) if region in saved]
        regions = first + sorted(saved.difference(first))
        for name, frame in gather(self.path, regions, self._load_tables).items():
            self._write_table(name, frame, title="", caption="", by_region=True)
        self._add_time()
        with self._manifest() as facts:
            facts["timings"]["finished"] = facts["timings"]["finished"] or manifest.now()
        run = Run(self.path)
        reporting.write(run)
        shutil.rmtree(self.path / "checkpoints", ignore_errors=True)
        return run

    def _check(self, wanted: Manifest) -> bool:
        """Refuse a folder that holds something else. Return whether it holds this run."""
        with writing(self.path):
            if self.path.exists() and not self.path.is_dir():
                raise InputError(f"{self.path} is a file. Give --out the name of a folder.")
            names = sorted(p.name for p in self.path.iterdir()) if self.path.exists() else []
        if "run.json" in names:
            if found := list(manifest.differences(manifest.read(self.path), wanted)):
                more = f"; and {len(found) - 5} more" if len(found) > 5 else ""
                raise OtherRun(
                    f"{self.path} holds a different run: {'; '.join(found[:5])}{more}. "
                    "Choose another --out, or remove that folder."
                )
            return True
        if others := [name for name in names if not name.startswith(_LITTER)]:
            raise OtherRun(
                f'{self.path} is not empty (it holds "{others[0]}") and is not a run folder. '
                "Give --out a new or empty folder."
            )
        return False

    def _begin(self, wanted: Manifest) -> bool:
        with self._locks.turn():
            if not self._check(wanted):
                shutil.rmtree(self._records, ignore_errors=True)  # of a run emptied by `rm *`
                manifest.write(self.path, wanted)
                return True
        with self._manifest() as facts:
            if not facts["timings"]["finished"]:
                facts["spec"], facts["inputs"] = wanted["spec"], wanted["inputs"]
                if facts["versions"] != wanted["versions"]:
                    facts["resumed_with"] = wanted["versions"]
        if self.task is None:
            for name in (".", "posterior", "tables", "figures", f"{STATE}/regions"):
                for scratch in (self.path / name).glob(f"{UNFINISHED}*"):
                    with suppress(OSError):
                        scratch.unlink()
        return False

    def _forget_if_empty(self) -> None:
        """Bad input ended a run that holds nothing: let the mended command use its folder."""
        files = (path for path in self.path.rglob("*") if path.is_file())
        if all(path.name == "run.json" or path.parent.name == "locks" for path in files):
            for path in self.path.iterdir():
                if path.name != STATE:
                    with suppress(OSError):
                        shutil.rmtree(path) if path.is_dir() else path.unlink()

    @contextmanager
    def _manifest(self) -> Iterator[Manifest]:
        """Read run.json, and write it back if the block changed it."""
        with self._locks.turn():
            facts = manifest.read(self.path)
            before = repr(facts)
            yield facts
            if repr(facts) != before:
                manifest.write(self.path, facts)

    def _add_time(self) -> None:
        start, self._clock = self._clock, time.monotonic()
        with self._manifest() as facts:
            timings = facts["timings"]
            if not timings["finished"]:
                timings["seconds"] = round(timings["seconds"] + self._clock - start, 2)

    def _file(self, folder: str, name: str, suffix: str = "") -> Path:
        """The path of a named thing, which no other name has or will get."""
        with self._manifest() as facts:
            stems = facts["files"].setdefault(folder, {})
            if name not in stems:
                stems[name] = file_stem(name, stems.values())
        return self.path / folder / f"{stems[name]}{suffix}"

    def _write_table(self, name: str, frame: pd.DataFrame, **about: Any) -> None:
        frame = frame.rename(columns=str)
        write_csv(frame, self._file("tables", name, ".csv"))
        kinds = {key: pd.api.types.infer_dtype(column) for key, column in frame.items()}
        about["text"] = [key for key in kinds if kinds[key] in ("string", "categorical", "mixed")]
        about["dates"] = [key for key in kinds if kinds[key].startswith("date")]
        with self._manifest() as facts:
            facts["tables"][name] = about

    def _record(self, region: str) -> Path:
        return self._records / f"{digest(region)[:32]}.zip"

    def _region_of(self, record: Path) -> str:
        with _whole(record):
            return read_facts(record)["region"]

    def _load_tables(self, region: str) -> RegionResult:
        if not (record := self._record(region)).exists():
            raise InputError(f'{self.path} has no results for "{region}". Run it again to fit it.')
        with _whole(record):
            return read_record(record)


@contextmanager
def _whole(record: Path) -> Iterator[None]:
    try:
        yield
    except DAMAGE as error:
        raise InputError(
            f"{record}, the record of one region, is damaged. Remove that file and run the same "
            "command again: only that region is fitted anew."
        ) from error
