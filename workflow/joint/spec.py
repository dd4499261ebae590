"""The keys of a joint run: those of a fit, the model's options, and the evidence."""

from typing import Any, Literal

from pydantic import Field

from mahamari.fitting.spec import FitSpec
from mahamari.inference.problem import Settings
from mahamari.spec import Section, Source


class FirstStage(Settings):
    """Pooling keeps a part of a region's draws, so it starts with more. One mode is the rule."""

    draws: int = Field(1000, ge=50)
    starts: int = Field(4, ge=1)


class SurveyDetails(Section):
    allowance: float | None = Field(None, ge=0.05, le=3)
    vaccinated: float | None = Field(None, ge=0, le=1)  # a fraction of those sampled


class JointSpec(FitSpec):
    model: Literal["joint"] = "joint"
    sampler: FirstStage = FirstStage()
    prior_draws: Literal[0] = 0
    surveys: Source | None = None
    bundled_surveys: list[str] = Field(default_factory=list)
    survey_details: dict[str, SurveyDetails] = Field(default_factory=dict)  # by survey
    registry: Literal["archive"] | Source | None = Field(None, union_mode="left_to_right")
    zones: dict[str, list[str]] = Field(default_factory=dict)  # India's own, unless given
    total: str = ""  # what the sum of all the file's regions is called
    sweeps: int = Field(2000, ge=250, le=100_000)  # of each second-stage chain, before a check
    leave_out: str = ""  # a study of many regions, whose results are each predicted from the rest
    variants: dict[str, dict[str, Any]] = Field(default_factory=dict)  # other options, by name
    other_runs: list[Source] = Field(default_factory=list)  # to set beside the total

    def inputs(self) -> dict[str, Source]:
        given = {"surveys": self.surveys, "registry": self.registry}
        given |= {f"other run {n}": run for n, run in enumerate(self.other_runs, 1)}
        return super().inputs() | {
            name: source for name, source in given.items() if not isinstance(source, str | None)
        }
