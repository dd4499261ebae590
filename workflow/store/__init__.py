"""The run folder: `RunFolder` writes one, and `Run` reads one."""

from mahamari.store.files import atomic, write_csv
from mahamari.store.folder import OtherRun, RunFolder
from mahamari.store.result import RegionResult
from mahamari.store.run import Run

__all__ = ["OtherRun", "RegionResult", "Run", "RunFolder", "atomic", "write_csv"]
