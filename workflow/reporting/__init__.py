"""report.html: one file that opens offline. Python chooses what to show; a script draws it."""

from mahamari.reporting.page import write

__all__ = ["write"]
