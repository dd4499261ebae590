"""What a command prints when it ends. Names are printed as text, never as markup."""

import sys
from collections.abc import Iterable

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mahamari.reporting import tables, verdict
from mahamari.reporting.estimates import Estimates
from mahamari.reporting.quantities import listed
from mahamari.store import Run, write_csv

MOST_ROWS = 60
MOST_WARNINGS = 12


def show_run(run: Run) -> None:
    """The answer, the tables that the run names under `screen`, and all that went wrong."""
    estimates = Estimates(run)
    if title := run.spec.get("title"):
        _say(title)
    if run.is_simulated:
        _say("These data are simulated.")
    if len(estimates.leading):
        _print(tables.of_regions(estimates))
    for name in run.manifest.get("screen", ()):
        _say(run.manifest["tables"][name]["title"])
        _print(tables.plain(run.table(name), estimates.glossary, MOST_ROWS))
    for name, part in run.parts.items():
        if not (part.manifest.get("is_step") or (part.is_simulated and run.is_simulated)):
            _say(f"{part.spec.get('title') or name}: {verdict.answer(Estimates(part)).brief}")
        if not part.ok:
            _say(f'Warning: the part "{name}" has results that failed or did not converge.')
    for note in run.manifest["notes"]:
        _say(note)

    rows = run.diagnostics[run.diagnostics["status"] != "ok"]
    for (status, reason), group in rows.groupby(["status", "reason"], sort=False):
        _say(f"{listed(group['region'])}: {status}. {reason}")
    warnings = run.notes[run.notes["kind"] == "warning"].groupby("text", sort=False)["region"]
    for text, regions in list(warnings)[:MOST_WARNINGS]:
        _say(f"Warning for {listed(regions)}: {text}")
    if len(warnings) > MOST_WARNINGS:
        _say(f"{len(warnings) - MOST_WARNINGS} more warnings are in the report and in notes.csv.")
        errors = run.diagnostics.set_index("region")[["case_error", "death_error"]].max(axis=1)
        if len(poor := errors.index[errors > verdict.POOR_FIT]):
            _say(
                f"Warning: the fit misses the weekly counts by over {verdict.POOR_FIT:.0%} in "
                f"{listed(poor, 40)}."
            )
    _say(f"Report: {run.path / 'report.html'}")


def show_data(daily: pd.DataFrame, as_csv: bool) -> None:
    for sentence in daily.attrs["understood"]:
        print(_printable(sentence), file=sys.stderr if as_csv else sys.stdout)
    if as_csv:
        write_csv(daily, sys.stdout)
        return
    totals = daily.groupby("region", sort=False).agg(
        first=("date", "min"),
        last=("date", "max"),
        reports=("date", "size"),
        cases=("cases", "sum"),
        deaths=("deaths", lambda deaths: deaths.sum(min_count=1)),
    )
    _print(tables.plain(totals.reset_index(), tables.Glossary({}), MOST_ROWS))


def _print(table: tables.Table) -> None:
    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for column, is_numeric in zip(table.columns, table.numeric, strict=True):
        shown.add_column(Text(column), justify="right" if is_numeric else "left", overflow="fold")
    for row in table.rows[:MOST_ROWS]:
        shown.add_row(*map(_cell, row))
    console = Console()
    console.width = console.width if console.is_terminal else 200
    console.print(shown)
    if left_out := table.left_out + len(table.rows[MOST_ROWS:]):
        _say(f"... and {left_out:,} more rows.")


def _cell(cell: tables.Cell) -> Text:
    below: Iterable[str] = cell.small.splitlines()
    return Text.assemble(_printable(cell.text), *((f"\n{line}", "dim") for line in below))


def _say(text: str) -> None:
    print(_printable(text))


def _printable(text: str) -> str:
    """A name from a file must not steer the terminal."""
    return "".join(" " if letter < " " or "\x7f" <= letter <= "\x9f" else letter for letter in text)
