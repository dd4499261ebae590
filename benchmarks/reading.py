"""Time and memory to read a case series of a million rows: python benchmarks/reading.py

The files are simulated. Each is read in a new process, whose imports count too.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

REGIONS = DAYS = 1000
FORMS = ("long.csv", "untidy.csv", "long.csv.gz", "long.parquet", "wide.csv")
MOST_SECONDS, MOST_GIGABYTES = 10, 1


def write(file: Path) -> None:
    import numpy as np
    import pandas as pd

    random = np.random.default_rng(0)
    names = [f"Region {number}" for number in range(REGIONS)]
    days = pd.date_range("2020-01-22", periods=DAYS)
    cases = random.poisson(random.uniform(10, 5000, (REGIONS, 1)), (REGIONS, DAYS))
    deaths = random.binomial(cases, 0.01)
    if file.name == "wide.csv":
        totals = pd.DataFrame(cases.cumsum(axis=1), names, days.strftime("%m/%d/%y"))
        return totals.to_csv(file, index_label="region")
    untidy = file.name == "untidy.csv"
    if untidy:  # running totals are nearly all distinct, and so the most work to parse
        cases, deaths = cases.cumsum(axis=1), deaths.cumsum(axis=1)
    rows = pd.MultiIndex.from_product(
        [names, days.strftime("%d.%m.%Y" if untidy else "%Y-%m-%d")], names=["region", "date"]
    )
    table = pd.DataFrame({"cases": cases.ravel(), "deaths": deaths.ravel()}, rows)
    if untidy:
        table = table.map(lambda count: f"{count:,}".replace(",", "."))
        return table.sample(frac=1, random_state=0).to_csv(file, sep=";", encoding="utf-16")
    if file.suffix == ".parquet":
        return table.reset_index().to_parquet(file)
    fast = {"method": "gzip", "compresslevel": 1} if file.suffix == ".gz" else None
    return table.to_csv(file, compression=fast)


def read(file: Path) -> None:
    from mahamari.data.series import read_series

    series = read_series([file]).series.values()
    assert sum(len(region.streams["cases"].values) for region in series) == REGIONS * DAYS


def in_new_process(step: str, file: Path) -> tuple[float, float]:
    """CPU seconds and peak gigabytes."""
    child = subprocess.Popen([sys.executable, __file__, f"--{step}", file])
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"Could not {step} {file.name}.")
    unit = 1 if sys.platform == "darwin" else 1024
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--forms", nargs="+", choices=FORMS, default=FORMS)
    parser.add_argument("--write", type=Path, help="only write this file")
    parser.add_argument("--read", type=Path, help="only read this file")
    arguments = parser.parse_args()
    if arguments.write:
        return write(arguments.write)
    if arguments.read:
        return read(arguments.read)

    print(f"{'file':<14}{'MB':>6}{'CPU s':>8}{'peak GB':>9}")
    over = []
    with tempfile.TemporaryDirectory() as folder:
        for file in (Path(folder, form) for form in arguments.forms):
            in_new_process("write", file)
            seconds, gigabytes = in_new_process("read", file)
            size = file.stat().st_size / 1e6
            print(f"{file.name:<14}{size:>6.0f}{seconds:>8.1f}{gigabytes:>9.2f}", flush=True)
            if seconds > MOST_SECONDS or gigabytes > MOST_GIGABYTES:
                over.append(file.name)
    sys.exit(f"Over {MOST_SECONDS} s or {MOST_GIGABYTES} GB: {', '.join(over)}" if over else 0)


if __name__ == "__main__":
    main()
