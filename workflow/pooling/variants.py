"""A list of variants, a grid of them, or each of a list on a grid."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

from mahamari.data.errors import InputError, did_you_mean
from mahamari.models.pooling.design import Options
from mahamari.spec import check

MAX_VARIANTS = 200
ONLY_PARTIAL = ("effects", "degrees", "parameterisation", "tau_prior", "tau_scale")


def expand(
    base: Options, variants: Sequence[Mapping[str, Any]], grid: Mapping[str, Sequence[Any]]
) -> tuple[dict[str, Options], list[str]]:
    """Each distinct model by name, and a note on those that repeat another."""
    for key in {*grid, *(key for variant in variants for key in variant if key != "name")}:
        if key not in Options.model_fields:
            raise InputError(
                f'A variant cannot set "{key}". {did_you_mean(key, Options.model_fields)}'
            )
    points = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
    if len(points) * max(len(variants), 1) > MAX_VARIANTS:
        raise InputError(f"An experiment has at most {MAX_VARIANTS} variants. Shorten the grid.")
    shared = {key: getattr(base, key) for key in Options.model_fields}
    models: dict[str, Options] = {}
    notes = []
    for variant, point in product(variants or [{}], points):
        own = {key: value for key, value in variant.items() if key != "name"}
        parts = [str(variant.get("name") or _name(own)), _name(point, skip=own)]
        name = ", ".join(filter(None, parts)) or "base"
        options = _essential(check(Options, shared | point | own, within=f"variants[{name}]"))
        if twin := next((other for other in models if models[other] == options), None):
            notes.append(f'Left out "{name}": it is the same model as "{twin}".')
        elif name in models:
            raise InputError(f'Two variants are named "{name}". Rename one.')
        else:
            models[name] = options
    if len(models) < 2:
        raise InputError("An experiment needs two different variants. Give variants or grid.")
    return models, notes


def shown(value: Any) -> str:
    if isinstance(value, list):
        return "+".join(map(str, value)) or "none"
    return "default" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def _name(keys: Mapping[str, Any], skip: Mapping[str, Any] | None = None) -> str:
    return ", ".join(f"{k}={shown(value)}" for k, value in keys.items() if k not in (skip or {}))


def _essential(options: Options) -> Options:
    """Choices that make no difference to this model are put back to their defaults."""
    idle = list(ONLY_PARTIAL) if options.pooling != "partial" else []
    idle += ["degrees"] * (options.effects == "normal") + ["slope_scale"] * (not options.covariates)
    return options.model_copy(update={key: Options.model_fields[key].default for key in idle})
