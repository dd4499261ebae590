"""One region's fit, as all that the run folder keeps about it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mahamari.fitting import doubts, labels, stored
from mahamari.fitting.plan import Case
from mahamari.fitting.trajectories import trajectories, weekly_error
from mahamari.inference import engine
from mahamari.inference.problem import Fit
from mahamari.inference.target import generator
from mahamari.models.base import HEADLINE, Setup
from mahamari.store import RegionResult
from mahamari.summary import assumed, diagnostics_of, summarize

PRIOR_DRAWS = 400  # to set beside the posterior


def region_result(case: Case, fit: Fit, seed: int, prior_draws: int = 0) -> RegionResult:
    setup = case.setups[fit.chosen]
    result = RegionResult(
        fit.name,
        fit.status,
        fit.reason,
        diagnostics=diagnostics_of(fit),
        adjustments=case.region.adjustments,
        notes=[*case.notes, *setup.notes, *fit.notes],
        warnings=[*case.warnings, *setup.warnings],
    )
    if not fit.posterior:
        return result

    groups = labels.groups(setup, fit) | {stored.GROUP: stored.to_dataset(case, fit.chosen)}
    posterior = groups["posterior"]
    errors = {stream: weekly_error(setup, fit, stream) for stream in ("cases", "deaths")}
    result.diagnostics |= {"case_error": errors["cases"], "death_error": errors["deaths"]}
    result.summary = summary(
        setup, posterior.drop_vars(case.model.coordinates, errors="ignore"), fit.convergence
    )
    result.trajectories = trajectories(setup, fit)
    result.notes += [*doubts.about_modes(fit), *doubts.about_solver(fit)]
    result.warnings += [*doubts.poor_fits(errors), *doubts.pressed_limits(setup, posterior)]
    result.warnings += doubts.unsettled_choice(case.setups, fit)
    result.warnings += case.model.caveats(fit.posterior) if case.model.caveats else []
    if len(fit.modes) > 1:
        result.tables["modes"] = _modes(fit)
    if fit.rivals:
        result.tables["windows"] = _rivals(case, fit)

    weak = tuple(name for name in case.model.weakly_identified if name in posterior)
    if weak or prior_draws:
        only = None if prior_draws else weak
        prior = _prior(case, setup, fit, seed, prior_draws or PRIOR_DRAWS, only)
        groups |= prior if prior_draws else {}
        if weak:
            table = doubts.prior_against_posterior(weak, prior["prior"], posterior)
            result.tables["prior_posterior"] = table
            result.warnings += doubts.resting_on_prior(table)
    result.posterior = xr.DataTree.from_dict(groups)
    return result


def summary(setup: Setup, posterior: xr.Dataset, convergence: Any) -> pd.DataFrame:
    """The headline first. `convergence` has the statistics of the sites that the engine judged."""
    rows = sorted(_rows(setup, posterior, convergence), key=lambda r: r["quantity"] not in HEADLINE)
    present = {row["quantity"] for row in rows}
    rows += [assumed(name, value) for name, value in setup.assumed.items() if name not in present]
    return pd.DataFrame(rows)


def _rows(setup: Setup, posterior: xr.Dataset, convergence: Any) -> Iterator[dict[str, Any]]:
    for site, index, quantity, stratum in labels.elements(posterior, setup):
        if quantity in setup.assumed:
            yield assumed(quantity, setup.assumed[quantity], stratum)
            continue
        draws = np.moveaxis(posterior[site].values, (0, 1), (-2, -1))[index]
        judged = [statistic[index] for statistic in convergence.get(site, ())]
        yield summarize(quantity, draws, stratum, judged or None)


def _modes(fit: Fit) -> pd.DataFrame:
    fields = ("weight", "weight_se", "kept", "log_density")
    return pd.DataFrame(
        {"mode": number, **{name: getattr(mode, name) for name in fields}, **mode.medians}
        for number, mode in enumerate(fit.modes, 1)
    )


def _rivals(case: Case, fit: Fit) -> pd.DataFrame:
    return pd.DataFrame(
        {**setup.label, "log_evidence": value, "log_evidence_se": error, "chosen": n == fit.chosen}
        | {**fit.rival_medians[n]}
        for n, (setup, (value, error)) in enumerate(zip(case.setups, fit.rivals, strict=False))
    )


def _prior(
    case: Case, setup: Setup, fit: Fit, seed: int, count: int, only: tuple[str, ...] | None
) -> dict[str, xr.Dataset]:
    rng = generator(seed, fit.name, "prior")
    sites = engine.evaluate(
        case.model.density, setup.data, {}, rng, count=count, redraw=True, only=only
    )
    sites = {name: values[None] for name, values in sites.items()}
    predictive = {name: sites.pop(name) for name in fit.observed if name in sites}
    return {
        "prior": labels.parameters(setup, sites),
        "prior_predictive": labels.observations(setup, predictive),
    }
