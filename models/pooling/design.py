"""The hierarchical model's options, and its data as arrays. Importing this does not import JAX."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self, get_args

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, model_validator

from mahamari.data.errors import InputError
from mahamari.models.pooling import ifr
from mahamari.models.serology.accuracy import Rate

TauPrior = Literal["half_normal", "half_cauchy", "exponential", "uniform"]
TAU_PRIORS = get_args(TauPrior)
TAU_95TH_PERCENTILES = (1.96, 12.7, 3.0, 0.95)  # at scale 1
MAX_CATEGORIES = 20


class Options(BaseModel):
    """The choices that make one variant of the model."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    by: list[str] = []
    pooling: Literal["partial", "complete", "none"] = "partial"
    effects: Literal["normal", "student_t"] = "normal"
    degrees: float = Field(4.0, gt=2, le=100, description="of the Student-t effects")
    parameterisation: Literal["conditional", "centred", "noncentred"] = "conditional"
    covariates: list[str] = []
    tau_prior: TauPrior = "half_normal"
    tau_scale: float | None = Field(None, gt=0)
    slope_scale: float | None = Field(None, gt=0)

    @model_validator(mode="after")
    def _is_identified(self) -> Self:
        if self.pooling == "none" and self.covariates:
            raise ValueError('With pooling = "none" nothing is left for covariates to explain')
        if len({*self.by, *self.covariates}) < len(self.by) + len(self.covariates):
            raise ValueError("Name each column only once in by and covariates")
        return self


class Counts(NamedTuple):
    counted: Any  # the rows whose likelihood is on their counts
    survey: Rate
    deaths: Any
    people: Any
    assay: Any  # each row's place in the four fields below
    sensitivity: Any
    specificity: Any
    sensitivity_counts: Rate | None  # no trials where the rate is taken as exact
    specificity_counts: Rate | None


class Data(NamedTuple):
    """The model's argument. Choices are arrays, so that variants share one compiled program."""

    y: Any  # before the death undercount
    se: Any
    used: Any  # false for a row that is left out, and only predicted
    undercount: Any
    undercount_sd: Any
    counts: Counts | None
    parents: tuple[Any, ...]  # of the root, of each level of groups, and of the studies
    covariates: Any  # standardised
    centre: Any
    unit: Any  # the size of a large difference between studies
    mean_sd: Any
    slope_scale: Any
    tau_prior: Any
    tau_scale: Any  # by level; zero where tau is fixed
    tau_fixed: Any
    degrees: Any  # None where no variant has Student-t effects
    student: Any
    conditional: Any
    centred: Any


class Level(NamedTuple):
    """The groups of one column."""

    column: str
    names: list[str]
    of_row: np.ndarray  # each row's group
    parents: np.ndarray  # each group's group in the level above


def nest(traits: pd.DataFrame, by: Sequence[str]) -> list[Level]:
    """Levels from the fewest groups to the most. A name under two parents is two groups."""
    levels: list[Level] = []
    above = np.zeros(len(traits), int)
    for column in sorted(by, key=lambda column: traits[column].nunique()):
        pairs = list(zip(above, traits[column], strict=True))
        groups = {pair: at for at, pair in enumerate(sorted(set(pairs)))}
        repeated = pd.Series([name for _, name in groups]).duplicated(keep=False)
        names = [
            f"{name} ({levels[-1].names[parent]})" if again else name
            for (parent, name), again in zip(groups, repeated, strict=True)
        ]
        above = np.array([groups[pair] for pair in pairs])
        levels.append(Level(column, names, above, np.array([parent for parent, _ in groups])))
    return levels


def covariate_columns(traits: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Numbers as they are, dates in years, and each category against the first by name."""
    columns = {}
    for name in names:
        values = traits[name]
        if values.nunique() < 2:
            raise InputError(f'The covariate "{name}" is the same in every row. Leave it out.')
        if values.dtype.kind == "M":
            columns[name, "a year"] = (values - values.min()).dt.days / 365.25
        elif values.dtype.kind == "f":
            columns[name, "a unit"] = values
        elif values.nunique() > MAX_CATEGORIES:
            raise InputError(f'"{name}" has too many categories for a covariate. Put it in --by.')
        else:
            first, *others = sorted(values.unique())
            columns |= {(name, f"{other} against {first}"): values == other for other in others}
    return pd.DataFrame(columns, index=traits.index).astype(float)


@dataclass(frozen=True)
class Design:
    """The model's data, and the names of what is in it."""

    data: Data
    options: Options
    levels: list[Level]
    slopes: pd.Series  # the standard deviation of each covariate in use, and 0 for the others


def prepare(
    found: pd.DataFrame,
    traits: pd.DataFrame,
    options: Options,
    *,
    logarithmic: bool,
    use_counts: bool = True,
    siblings: Sequence[Options] = (),
) -> Design:
    """Arrays from `ifr.estimates`. Variants that name the same `siblings` get the same shapes."""
    family = [*siblings, options]
    levels = nest(traits, options.by)
    parents = (np.zeros(1, int), *(level.parents for level in levels))
    parents += (levels[-1].of_row if levels else np.zeros(len(found), int),)

    columns = covariate_columns(traits, sorted({c for other in family for c in other.covariates}))
    in_use = np.array([name in options.covariates for name, _ in columns.columns], bool)
    standardised = ((columns - columns.mean()) / columns.std()).to_numpy(float) * in_use

    used = found["y"].notna()
    se = ifr.full_error(found).where(used)
    # Log IFRs have a natural scale. Plain effects may be in any unit, so theirs is the data's.
    unit = 1.0 if logarithmic else float(np.nanmax([found["y"].std(), se.median()]))
    mean_sd = unit * (10.0 if logarithmic else 100.0)
    is_study = np.arange(len(levels) + 1) == len(levels)
    partial = options.pooling == "partial"
    parameterisation = options.parameterisation if partial else "conditional"
    student = any(other.effects == "student_t" for other in family)
    arrays = {
        "y": (found["y"] - found["undercount"]).where(used, found["y"].median()),
        "se": se.where(used, unit),
        "used": used,
        "undercount": found["undercount"].where(used, 0.0),
        "undercount_sd": found["undercount_sd"].where(used, 0.0),
        "covariates": standardised,
        "centre": found["y"].median(),
        "unit": unit,
        "mean_sd": mean_sd,
        "slope_scale": options.slope_scale or unit,
        "tau_prior": TAU_PRIORS.index(options.tau_prior),
        "tau_scale": np.full(len(is_study), (options.tau_scale or unit) * partial),
        "tau_fixed": is_study * mean_sd * (options.pooling == "none"),
        "student": partial and options.effects == "student_t",
        "conditional": parameterisation == "conditional",
        "centred": parameterisation == "centred",
    }
    data = Data(
        **{name: np.array(value) for name, value in arrays.items()},
        counts=_counts(found) if use_counts and found["counted"].any() else None,
        parents=parents,
        degrees=np.array(options.degrees) if student else None,
    )
    return Design(data, options, levels, columns.std() * in_use)


def _counts(found: pd.DataFrame) -> Counts:
    counted = found["counted"].to_numpy()
    harmless = {"positives": 1.0, "tested": 2.0, "deaths": 1.0, "people": 2.0}
    harmless |= dict(zip(ifr.ASSAY, [1.0, np.inf, 1.0, np.inf], strict=True))
    column = {name: np.where(counted, found[name], value) for name, value in harmless.items()}
    stated = np.column_stack([column[name] for name in ifr.ASSAY])
    assays, assay = np.unique(stated, axis=0, return_inverse=True)

    def validation(rate: np.ndarray, trials: np.ndarray) -> Rate | None:
        trials = np.where(np.isfinite(trials), trials, 0.0)
        return Rate(rate * trials, trials) if trials.any() else None

    return Counts(
        counted=counted,
        survey=Rate(column["positives"], column["tested"]),
        deaths=column["deaths"],
        people=column["people"],
        assay=assay.ravel(),
        sensitivity=assays[:, 0],
        specificity=assays[:, 2],
        sensitivity_counts=validation(assays[:, 0], assays[:, 1]),
        specificity_counts=validation(assays[:, 2], assays[:, 3]),
    )
