"""Fit the hierarchical model to the evidence, and name what comes out."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from mahamari.inference.engine import fit
from mahamari.inference.problem import Fit, Problem
from mahamari.models.pooling import derived, hierarchical, ifr
from mahamari.models.pooling.design import TAU_95TH_PERCENTILES, Design, Options, prepare
from mahamari.models.pooling.ifr import Measure
from mahamari.pooling.evidence import Evidence
from mahamari.pooling.outcome import WHOLE, Outcome, quantity, region_names, study_rows
from mahamari.spec import BaseSpec
from mahamari.summary import diagnostics_of, summarize

SEVERITY = ("ok", "unconverged", "failed")


def pool(
    evidence: Evidence,
    options: Options,
    spec: BaseSpec,
    checkpoints: Path,
    *,
    use_counts: bool = True,
) -> Outcome:
    designs = {m: design_of(evidence, m, options, use_counts) for m in evidence.found}
    problems = [problem(measure, design) for measure, design in designs.items()]
    fits = {f.name: f for f in fit(problems, spec.sampler, spec.seed, checkpoints=checkpoints)}
    fitted = {measure: (design, fits[measure]) for measure, design in designs.items()}
    return describe(evidence, fitted, spec.seed)


def design_of(
    evidence: Evidence,
    measure: Measure,
    options: Options,
    use_counts: bool,
    siblings: tuple[Options, ...] = (),
) -> Design:
    found = evidence.found[measure]
    if found["y"].count() == 1:  # one study says nothing of tau
        options = options.model_copy(update={"pooling": "complete"})
    return prepare(
        found,
        evidence.studies.traits,
        options,
        logarithmic=evidence.logarithmic,
        use_counts=use_counts,
        siblings=siblings,
    )


def problem(name: str, design: Design) -> Problem:
    guess = partial(hierarchical.guess, design.data)
    return Problem(name, hierarchical.model, design.data, hierarchical.HEADLINE, guess=guess)


def describe(evidence: Evidence, fitted: dict[Measure, tuple[Design, Fit]], seed: int) -> Outcome:
    worst = max((f for _, f in fitted.values()), key=lambda f: SEVERITY.index(f.status))
    outcome = Outcome(status=worst.status, reason=worst.reason)
    outcome.diagnostics = _diagnostics([f for _, f in fitted.values()])
    outcome.notes.append(_method(evidence, fitted[evidence.headline][0]))
    if worst.status == "failed":
        return outcome
    rng = np.random.default_rng(seed)
    variables: dict[str, tuple[tuple[str, ...], np.ndarray]] = {}
    for measure, (design, result) in fitted.items():
        variables |= _summarise(evidence, measure, design, result, rng, outcome)
        outcome.warnings += _doubts(evidence, measure, design, result)
        outcome.notes += result.notes
    outcome.posterior = _datatree(evidence, variables, *fitted[evidence.headline], rng)
    return outcome


def _diagnostics(fits: list[Fit]) -> dict[str, float]:
    """The worst of the measures' checks, and the sum of their costs."""
    table = pd.DataFrame(map(diagnostics_of, fits))
    worst = {"r_hat_max": "max", "ess_bulk_min": "min", "modes": "max"}
    return {name: column.agg(worst.get(name, "sum")) for name, column in table.items()}


def _summarise(
    evidence: Evidence,
    measure: Measure,
    design: Design,
    result: Fit,
    rng: np.random.Generator,
    outcome: Outcome,
) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    """Record one measure, and return its variables for the posterior file."""
    used, draws, natural = design.data.used, result.posterior, evidence.natural
    names = region_names(design.levels, list(evidence.studies.rows["study"]))

    def record(region: str, values: np.ndarray) -> dict[str, float]:
        row = summarize(measure, natural(values))
        labels = ["pooled"] * (measure == evidence.headline) + [measure] * evidence.logarithmic
        outcome.summary[region] += [row | {"quantity": label} for label in labels]
        return {"estimate": row["median"], "lo95": row["lo95"], "hi95": row["hi95"]}

    mean, groups = derived.means(design, draws)
    top = {"measure": measure, "level": "", "group": WHOLE, "k": used.sum()}
    top |= record(WHOLE, mean)
    spread = {}
    if design.options.pooling == "partial":
        spread = {
            "tau2": draws["tau2"],
            "predicted": natural(derived.new_study(design, draws, rng)),
        }
        kinds = [*(level.column for level in design.levels), "within"]
        for at, kind in enumerate(kinds if design.levels else []):
            spread[f"tau2_{kind}"] = draws["tau"][..., at] ** 2
        top["predicted_lo95"], top["predicted_hi95"] = np.quantile(
            spread["predicted"], [0.025, 0.975]
        )
        top["tau2"] = np.median(spread["tau2"])
    spread = {quantity(name, measure, evidence.headline): v for name, v in spread.items()}
    outcome.summary[WHOLE] += [summarize(name, values) for name, values in spread.items()]
    outcome.tables["pooled"].append(top)

    variables = {name: ((), values) for name, values in spread.items()}
    effects = {"pooled": ((), mean), "shrunken": (("study",), draws["theta"])}
    for depth, (level, values) in enumerate(zip(design.levels, groups, strict=True), 1):
        effects[f"pooled_level_{depth}"] = (f"level_{depth}",), values
        for group, k in zip(*np.unique(level.of_row[used], return_counts=True), strict=True):
            region = names[depth - 1][group]
            row = {"measure": measure, "level": level.column, "group": region, "k": k}
            outcome.tables["pooled"].append(row | record(region, values[..., group]))

    shrunken = np.full((len(used), 3), np.nan)
    for at in np.flatnonzero(used).tolist():
        shrunken[at] = list(record(names[-1][at], draws["theta"][..., at]).values())
    found = evidence.found[measure]
    se = np.hypot(ifr.full_error(found), found["undercount_sd"])
    columns = dict(zip(["shrunken", "shrunken_lo95", "shrunken_hi95"], shrunken.T, strict=True))
    outcome.tables["studies"] += study_rows(evidence, measure, se, **columns)

    for (name, per), values in derived.slopes(design, draws).items():
        row = summarize(quantity(f"slope_{name}", measure, evidence.headline), values)
        ends = {key: row[key] for key in ("median", "lo95", "hi95")}
        outcome.tables["slopes"].append({"measure": measure, "covariate": name, "per": per, **ends})
    named = {
        quantity(k, measure, evidence.headline): (d, natural(v)) for k, (d, v) in effects.items()
    }
    return named | variables


def _method(evidence: Evidence, design: Design) -> str:
    options = design.options
    nesting = " within ".join(["studies", *(level.column for level in reversed(design.levels))])
    text = f"A hierarchical model of {'log IFRs' if evidence.logarithmic else 'yi'}: {nesting}. "
    if options.pooling == "partial":
        text += (
            f"Effects are {options.effects.replace('student_', 'Student-')}, and each tau has a "
            f"{options.tau_prior.replace('_', '-')} prior of scale {design.data.tau_scale[0]:.3g}. "
            "The pooled value is that of a typical study, not an average weighted by population."
        )
    elif options.pooling == "none":
        text += "Nothing is pooled: a group's value is the plain average of its studies."
    else:
        text += "All studies are taken to share one true value."
    return text + (" Covariates are at their averages." if options.covariates else "")


def _doubts(evidence: Evidence, measure: Measure, design: Design, result: Fit) -> list[str]:
    """Where the prior, not the data, decides."""
    k, label = design.data.used.sum(), "" if measure == "yi" else f" of {measure.upper()}"
    if k == 1:
        only = evidence.studies.rows["study"][design.data.used].iloc[0]
        return [f'There is one study{label}, "{only}": the result is its own estimate.']
    if design.options.pooling != "partial":
        return []
    expected = design.data.tau_scale * TAU_95TH_PERCENTILES[design.data.tau_prior]
    if (np.median(result.posterior["tau"], axis=(0, 1)) > expected).any():
        return [f"The studies{label} differ more than tau's prior expects. Raise tau_scale."]
    if k < 5:
        return [f"With {k} studies{label}, the intervals depend on the prior for tau (tau_scale)."]
    return []


def _datatree(
    evidence: Evidence,
    variables: dict[str, tuple[tuple[str, ...], np.ndarray]],
    design: Design,
    result: Fit,
    rng: np.random.Generator,
) -> xr.DataTree:
    """Every measure's draws, cut to one length. The other groups are the headline measure's."""
    chains = min(values.shape[0] for _, values in variables.values())
    draws = min(values.shape[1] for _, values in variables.values())
    sample = {"chain": np.arange(chains), "draw": np.arange(draws)}
    studies, used = evidence.studies.rows["study"].to_numpy(object), design.data.used
    coords = {"study": studies} | {
        f"level_{depth}": np.array(level.names, object)
        for depth, level in enumerate(design.levels, 1)
    }
    if slopes := derived.slopes(design, result.posterior):
        variables = variables | {"slope": (("covariate",), np.stack(list(slopes.values()), -1))}
        coords["covariate"] = np.array([f"{name}, {per}" for name, per in slopes], object)

    def group(arrays: dict[str, tuple[tuple[str, ...], np.ndarray]], coords: dict) -> xr.Dataset:
        cut = {name: ((*sample, *d), v[:chains, :draws]) for name, (d, v) in arrays.items()}
        return xr.Dataset(cut, sample | coords)

    log_likelihood, predictive = derived.pointwise(design, result.posterior, rng)
    pooled = {"study": studies[used]}
    groups = {
        "posterior": group(variables, coords),
        "sample_stats": group({name: ((), v) for name, v in result.sample_stats.items()}, {}),
        "log_likelihood": group({"yi": (("study",), log_likelihood[..., used])}, pooled),
        "posterior_predictive": group({"yi": (("study",), predictive[..., used])}, pooled),
        "observed_data": xr.Dataset({"yi": ("study", design.data.y[used])}, pooled),
    }
    return xr.DataTree.from_dict(groups)
