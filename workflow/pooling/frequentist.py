"""Classical pooling of the whole and of its groups, with the usual checks. No JAX."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mahamari.data.evidence.studies import refuse
from mahamari.models.pooling import asymmetry, classical, ifr
from mahamari.models.pooling.classical import Method, Pooled
from mahamari.models.pooling.design import Level, nest
from mahamari.models.pooling.ifr import Bound, Measure
from mahamari.pooling.evidence import Evidence, listed
from mahamari.pooling.outcome import WHOLE, Outcome, quantity, region_names, study_rows

NAMES = {"dl": "DerSimonian-Laird", "reml": "REML", "pm": "Paule-Mandel"}
MAX_LEAVE_ONE_OUT = 300


@dataclass(frozen=True)
class Recipe:
    method: Method = "dl"
    by: Sequence[str] = ()
    hartung_knapp: bool = False
    two_stage: bool = True  # a larger group pools its groups' estimates, not their rows
    death_noise: bool = False  # add the deaths' Poisson noise, which the paper leaves out


def pool(evidence: Evidence, recipe: Recipe) -> Outcome:
    outcome = Outcome()
    outcome.notes.append(
        f"Random-effects pooling by {NAMES[recipe.method]}"
        + (", with Hartung-Knapp intervals" if recipe.hartung_knapp else "")
        + (", of log IFRs. tau2 is on the log scale." if evidence.logarithmic else ".")
    )
    levels = nest(evidence.studies.traits, recipe.by)
    for measure, found in evidence.found.items():
        se = _errors(evidence, found, recipe, outcome)
        fit = _pool_groups(evidence, measure, found["y"], se, levels, recipe, outcome)
        _describe_studies(evidence, measure, se, fit, outcome)
        _check_influence(evidence, measure, se, recipe, outcome)
        if (found["undercount_sd"][found["y"].notna()] > 0).any():
            outcome.notes.append(
                "IFR2 takes the geometric middle of each death undercount's range, and its "
                "interval leaves that range out. ifr2_low and ifr2_high take the range's ends."
            )
            bounds: tuple[Bound, ...] = ("low", "high")
            for bound in bounds:
                y = ifr.estimates(evidence.studies.rows, measure, bound)["y"]
                y = y.where(found["y"].notna())
                _pool_groups(evidence, f"{measure}_{bound}", y, se, levels, recipe, outcome)
    outcome.warnings = list(dict.fromkeys(outcome.warnings))
    return outcome


def _errors(evidence: Evidence, found: pd.DataFrame, recipe: Recipe, outcome: Outcome) -> pd.Series:
    rows = evidence.studies.rows
    refuse(
        rows,
        found["counted"] & (rows["deaths"] == 0),
        "no deaths give an IFR of 0, which has no logarithm. Use the method bayes.",
    )
    full = ifr.full_error(found)
    if not recipe.death_noise and (few := full > 1.25 * found["se"]).any():
        outcome.warnings.append(
            f"The errors leave out chance in the number of deaths, which matters in "
            f"{listed(rows['study'][few])}. Add --set death_noise=true, or use the method bayes."
        )
    return full if recipe.death_noise else found["se"]


def _pool_groups(
    evidence: Evidence,
    measure: str,
    y: pd.Series,
    se: pd.Series,
    levels: Sequence[Level],
    recipe: Recipe,
    outcome: Outcome,
) -> Pooled:
    """Pool the whole and every group, record them, and return the whole."""
    used = y.notna().to_numpy()
    rows = np.column_stack([y, se])

    def pooled(members: np.ndarray) -> Pooled:
        fit = classical.pool(members[:, 0], members[:, 1], recipe.method, recipe.hartung_knapp)
        # Hartung-Knapp scales the error by the scatter, which identical estimates do not have.
        if fit.se < 1e-6 * members[:, 1].min():
            outcome.warnings.append(
                "Identical estimates have the usual interval, not Hartung-Knapp's."
            )
            return classical.pool(members[:, 0], members[:, 1], recipe.method)
        return fit

    fits: list[dict[int, Pooled]] = []
    for depth, level in reversed(list(enumerate(levels))):
        if fits and recipe.two_stage:
            members = np.array([(fit.estimate, fit.se) for fit in fits[0].values()])
            group_of = levels[depth + 1].parents[list(fits[0])]
        else:
            members, group_of = rows[used], level.of_row[used]
        fits.insert(0, {group: pooled(members[group_of == group]) for group in np.unique(group_of)})

    whole = pooled(rows[used])
    _record(evidence, measure, "", WHOLE, whole, outcome)
    if measure in evidence.found:
        outcome.summary[WHOLE] += _heterogeneity(evidence, measure, rows[used], whole)
    names = region_names(levels, [])
    for level, named, groups in zip(levels, names, fits, strict=False):
        for group, fit in groups.items():
            _record(evidence, measure, level.column, named[group], fit, outcome)
        if len(groups) > 1:
            q, p = classical.subgroup_test(list(groups.values()))
            test = {
                "measure": measure,
                "level": level.column,
                "groups": len(groups),
                "q": q,
                "p": p,
            }
            outcome.tables["subgroups"].append(test)
    if whole.k == 1:
        only = evidence.studies.rows["study"][used].iloc[0]
        outcome.warnings.append(f'There is one study, "{only}": the result is its own estimate.')
    return whole


def _row(name: str, estimate: float, interval: Any, sd: float = np.nan) -> dict[str, Any]:
    ends = {"lo95": float(interval[0]), "hi95": float(interval[1])}
    return {
        "quantity": name,
        "mean": estimate,
        "sd": sd,
        "median": estimate,
        **ends,
        "assumed": False,
    }


def _record(
    evidence: Evidence, measure: str, level: str, region: str, fit: Pooled, outcome: Outcome
) -> None:
    estimate, interval = float(evidence.natural(fit.estimate)), evidence.natural(fit.interval)
    sd = fit.se * (estimate if evidence.logarithmic else 1)
    names = ["pooled"] * (measure == evidence.headline) + [measure] * evidence.logarithmic
    outcome.summary[region] += [_row(name, estimate, interval, sd) for name in names]
    low, high = evidence.natural(fit.prediction())
    outcome.tables["pooled"].append(
        {"measure": measure, "level": level, "group": region, "k": fit.k, "estimate": estimate}
        | {"lo95": interval[0], "hi95": interval[1], "predicted_lo95": low, "predicted_hi95": high}
        | {"tau2": fit.tau2, "i2": fit.i2, "q": fit.q, "q_p": fit.q_p}
    )


def _heterogeneity(evidence: Evidence, measure: str, rows: np.ndarray, fit: Pooled) -> list[dict]:
    found: dict[str, tuple[float, tuple[float, ...]]] = {}
    if fit.k > 1:
        tau2 = classical.tau2_interval(rows[:, 0], rows[:, 1])
        found["tau2"] = fit.tau2, tau2
        typical = classical.typical_variance(rows[:, 1])
        found["i2"] = fit.i2, tuple(end / (end + typical) for end in tau2)
    if fit.k > 2:
        low, high = evidence.natural(fit.prediction())
        found["predicted"] = float(evidence.natural(fit.estimate)), (low, high)
    return [_row(quantity(name, measure, evidence.headline), *row) for name, row in found.items()]


def _describe_studies(
    evidence: Evidence, measure: Measure, se: pd.Series, fit: Pooled, outcome: Outcome
) -> None:
    """Best linear unbiased predictions, with tau2 taken as known."""
    y = evidence.found[measure]["y"]
    own = fit.tau2 / (fit.tau2 + se**2)
    shrunken = own * y + (1 - own) * fit.estimate
    half = classical.Z95 * np.sqrt(own * se**2 + ((1 - own) * fit.se) ** 2)
    outcome.tables["studies"] += study_rows(
        evidence,
        measure,
        se,
        weight=pd.Series(fit.weights, y.dropna().index),
        shrunken=evidence.natural(shrunken),
        shrunken_lo95=evidence.natural(shrunken - half),
        shrunken_hi95=evidence.natural(shrunken + half),
    )


def _check_influence(
    evidence: Evidence, measure: Measure, se: pd.Series, recipe: Recipe, outcome: Outcome
) -> None:
    y = evidence.found[measure]["y"].dropna()
    se, names = se[y.index], evidence.studies.rows["study"][y.index]
    if len(y) > MAX_LEAVE_ONE_OUT:
        outcome.notes.append(f"Leave-one-out is skipped above {MAX_LEAVE_ONE_OUT} studies.")
    elif len(y) > 2:
        fits = classical.leave_one_out(y, se, recipe.method, recipe.hartung_knapp)
        for name, fit in zip(names, fits, strict=True):
            estimate, low, high = evidence.natural([fit.estimate, *fit.interval])
            outcome.tables["leave_one_out"].append(
                {"measure": measure, "without": name, "estimate": estimate, "lo95": low}
                | {"hi95": high, "tau2": fit.tau2, "i2": fit.i2, "q": fit.q}
            )
    if len(y) > 2 and np.ptp(se) > 1e-4 * se.max() and np.ptp(y) > 0:
        fixed, mixed = asymmetry.egger(y, se), asymmetry.egger(y, se, recipe.method)
        ranks = asymmetry.begg(y, se)
        outcome.tables["asymmetry"] += [
            {"measure": measure, "test": test, "statistic": statistic, "p": p}
            for test, statistic, p in [
                ("Egger", fixed.statistic, fixed.p),
                ("Egger, with random effects", mixed.statistic, mixed.p),
                ("Begg", ranks.kendall_tau, ranks.p),
            ]
        ]
