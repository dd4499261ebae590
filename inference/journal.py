"""Checkpoints, as a journal of what each lane's program returned.

A fit is a deterministic function of its seed. To resume one, run it again and answer each call
from the journal, until the journal runs out. The draws are then those of a run never stopped.
"""

import hashlib
import io
import zlib
from pathlib import Path
from typing import Any

import jax
import numpy as np

_KEY, _NUMBER = 32, 4  # bytes


def fingerprint(label: str, arguments: Any) -> bytes:
    digest = hashlib.sha256(label.encode())
    for leaf in jax.tree.leaves(arguments):
        digest.update(np.asarray(leaf).tobytes())
    return digest.digest()


class Journal:
    """An append-only file of checksummed records. With no path, it remembers nothing."""

    def __init__(self, path: Path | None) -> None:
        self.path, self.was_damaged = path, False
        self._records: dict[bytes, bytes] = {}
        if path is not None and path.exists():
            self._read(path)

    def _read(self, path: Path) -> None:
        with path.open("r+b") as file:
            sound = 0
            while len(header := file.read(3 * _NUMBER)) == 3 * _NUMBER:
                size, checksum, header_checksum = np.frombuffer(header, "<u4").tolist()
                self.was_damaged = zlib.crc32(header[: 2 * _NUMBER]) != header_checksum
                if self.was_damaged or len(record := file.read(size)) < size:
                    break  # a short last record is only a write that a kill cut off
                self.was_damaged = zlib.crc32(record) != checksum
                if self.was_damaged:
                    break
                self._records[record[:_KEY]], sound = record[_KEY:], file.tell()
            file.truncate(sound)

    def recall(self, key: bytes) -> list[np.ndarray] | None:
        if key not in self._records:
            return None
        content = self._records[key]
        stream, arrays = io.BytesIO(content), []
        while stream.tell() < len(content):
            arrays.append(np.load(stream))
        return arrays

    def write(self, key: bytes, arrays: list[np.ndarray]) -> None:
        if self.path is None:
            return
        stream = io.BytesIO()
        for array in arrays:
            np.save(stream, array)
        record = key + stream.getvalue()
        header = np.array([len(record), zlib.crc32(record)], "<u4").tobytes()
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self.path.open("ab") as file:
            file.write(header + zlib.crc32(header).to_bytes(_NUMBER, "little") + record)
