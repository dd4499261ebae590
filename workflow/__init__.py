"""An epidemic's true toll, for many regions at once. These names are the public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mahamari.api import (
        calibrate,
        compare,
        demo,
        fetch_data,
        fit,
        forecast,
        numpyro_model,
        pool,
        read_data,
        report,
        run,
        simulate,
        submit,
    )
    from mahamari.data.errors import InputError
    from mahamari.store import Run

__all__ = [
    "InputError",
    "Run",
    "calibrate",
    "compare",
    "demo",
    "fetch_data",
    "fit",
    "forecast",
    "numpyro_model",
    "pool",
    "read_data",
    "report",
    "run",
    "simulate",
    "submit",
]


def __getattr__(name: str) -> Any:
    """Import on first use, so that `mahamari --help` answers at once."""
    if name not in __all__:
        raise AttributeError(f"module 'mahamari' has no attribute '{name}'")
    return getattr(import_module("mahamari.api"), name)


def __dir__() -> list[str]:
    return __all__
