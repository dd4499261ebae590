"""The keys of a fit: those below, and beside them the model's own options."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import Field, PositiveFloat, create_model

from mahamari import registry
from mahamari.data import archive
from mahamari.data.errors import InputError
from mahamari.data.options import CleaningOptions, ReadOptions
from mahamari.models.base import Model, Options
from mahamari.spec import BaseSpec, Source, check, merge


class ModelSpec(BaseSpec):
    """A spec that names a model, and takes that model's options."""

    model: str

    @classmethod
    def schema_for(cls, keys: Mapping[str, Any]) -> type[BaseSpec]:
        name = keys.get("model", cls.model_fields["model"].default)
        if not isinstance(name, str):
            raise InputError(f'Key "model": give one of {", ".join(registry.MODELS)}.')
        return _with_options(cls, registry.find(name).options)

    def dynamic_model(self) -> Model:
        return registry.find(self.model)

    def model_options(self, changes: Mapping[str, Any] | None = None, within: str = "") -> Any:
        schema = self.dynamic_model().options
        keys = self.model_dump(include=set(schema.model_fields), exclude_none=True)
        return check(schema, merge(keys, changes or {}), within)


class FitSpec(ModelSpec):
    files: list[Source] = Field(default_factory=list)
    archived: list[str] = Field(default_factory=list)  # files of the archive, by name
    population: PositiveFloat | dict[str, PositiveFloat] | Source | None = None
    read: ReadOptions = ReadOptions()
    cleaning: CleaningOptions = CleaningOptions()
    overrides: dict[str, dict[str, Any]] = Field(default_factory=dict)  # options, by region
    prior_draws: int = Field(0, ge=0, le=10_000)
    simulated: bool = False
    beside: list[str] = Field(default_factory=list)  # published results, to show beside ours

    def stage(self, **changes: Any) -> "FitSpec":
        """A plain fit with these keys, for an analysis that is made of several."""
        keys = {"analysis": "fit", "model": self.model}
        schema = FitSpec.schema_for(keys)
        shared = {key: value for key, value in self if key in schema.model_fields}
        return FitSpec.of(shared | keys | {"beside": []} | changes)

    def sources(self) -> list[Source]:
        """The user's files, or else the archive's."""
        if not self.files and not self.archived:
            raise InputError('Key "files": give at least one file of cases and deaths.')
        return self.files or [archive.path(name) for name in self.archived]

    def inputs(self) -> dict[str, Source]:
        """Every file that the results depend on."""
        found = {f"data {number}": file for number, file in enumerate(self.sources(), 1)}
        if not isinstance(self.population, float | dict | None):
            found["population"] = self.population
        named = [
            getattr(self, "contacts", None),
            *(o.get("contacts") for o in self.overrides.values()),
        ]
        files = [Path(name) for name in named if isinstance(name, str) and Path(name).is_file()]
        return found | {f"contacts {number}": file for number, file in enumerate(files, 1)}


@cache
def _with_options(spec: type[ModelSpec], options: type[Options]) -> type[BaseSpec]:
    bases: Any = (spec, options)
    return create_model(spec.__name__, __base__=bases)
