"""Copy a run's summary tables and figures here: python results/collect.py RUN NAME [REGION...]

Each region named also gets its six panels, and all its estimates.
"""

import shutil
import sys
from pathlib import Path

from mahamari import Run
from mahamari.reporting import figures
from mahamari.store import write_csv

HEADLINE = ["attack_rate", "ifr1", "ifr2", "urf_cases", "urf_deaths", "total_deaths"]
BULKY = ("modes", "ranks", "prior_posterior")


def collect(run: Run, folder: Path, regions: list[str]) -> None:
    summary = run.summary
    leads = summary["quantity"].isin(HEADLINE) & summary["stratum"].str.match("$|wave")
    tables = {name: run.table(name) for name in run.manifest["tables"] if name not in BULKY}
    tables["summary"] = summary[leads | summary["region"].isin(regions)]
    tables["diagnostics"] = run.diagnostics.drop(columns="seconds")
    for name, table in tables.items():
        numbers = table.select_dtypes("float").map(lambda value: float(f"{value:.5g}"))
        if len(table):
            write_csv(table.assign(**numbers), folder / f"{name}.csv")
    for name in run.manifest["figures"]:
        if not name.endswith("_ifr2"):  # each has a twin for IFR1
            shutil.copyfile(run.file("figures", name, ".png"), folder / f"{name}.png")
    for region in regions:
        stem = run.file("posterior", region).name.lower().replace(" ", "-")
        figures.save(figures.panels(run, region), folder / f"{stem}.png")


if __name__ == "__main__":
    collect(Run(sys.argv[1]), Path(__file__).parent / sys.argv[2], sys.argv[3:])
