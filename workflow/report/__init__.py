"""report.html, and figures for papers."""

from html import escape
from pathlib import Path

from mahamari.store import Run, atomic


def write(run: Run) -> Path:
    """Write the run's report.html from its folder."""
    path = run.path / "report.html"
    with atomic(path) as scratch:
        tables = run.diagnostics.to_html() + run.summary.to_html()
        scratch.write_text(f"<meta charset=utf-8><h1>{escape(run.path.name)}</h1>{tables}", "utf-8")
    return path
