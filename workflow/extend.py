"""What a model of your own is made of. docs/own-model.md has an example."""

# ruff: noqa: E402

from mahamari.inference import runtime

runtime.configure()  # before anything imports JAX

from mahamari.data.region import Region
from mahamari.models.base import (
    Axis,
    Model,
    Options,
    Setup,
    TooLittleData,
    padded_length,
    require_enough,
)
from mahamari.models.observation import observe, reported_by_day
from mahamari.models.priors import Prior
from mahamari.models.solvers.daily import solve_days
from mahamari.models.streams import Stream, stream, wave_days
from mahamari.models.toll import Toll, record_tolls

__all__ = [
    "Axis",
    "Model",
    "Options",
    "Prior",
    "Region",
    "Setup",
    "Stream",
    "Toll",
    "TooLittleData",
    "observe",
    "padded_length",
    "record_tolls",
    "reported_by_day",
    "require_enough",
    "solve_days",
    "stream",
    "wave_days",
]
