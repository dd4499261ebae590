"""The pooled draws as each region's results, and as those of their sum."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from mahamari.fitting import labels
from mahamari.fitting.results import region_result, summary
from mahamari.fitting.trajectories import band
from mahamari.inference import compiled, runtime
from mahamari.inference.density import Density
from mahamari.inference.problem import Fit
from mahamari.inference.programs import Complete
from mahamari.inference.target import generator, random_keys
from mahamari.joint import streams
from mahamari.joint.evidence import ALL
from mahamari.joint.second_stage import Together
from mahamari.joint.spec import JointSpec
from mahamari.models.base import Axis, Setup
from mahamari.models.joint.model import WEEKLY
from mahamari.models.joint.options import LEVELS, natural
from mahamari.reporting.quantities import listed
from mahamari.store import RegionResult
from mahamari.summary import dataset, diagnostics_of

REPORTS = ("cases", "deaths")
ADDED_UP = ("infections", "cumulative_infections", "total_deaths", "attack_rate")
ADVICE = "Try more sweeps or more sampler.chains, and look for streams that conflict."
UNPINNED = (
    "No serosurvey was fitted, so the attack rate, the case undercount and the IFRs rest on the "
    "prior. Give surveys to pin them."
)
NO_REGISTRY = (
    "No registry of deaths was fitted, so the death undercount and IFR2 rest on the prior. Give a "
    "registry to pin them."
)


def results(together: Together, spec: JointSpec, total: str) -> Iterator[RegionResult]:
    """Each region's in turn, and last their sum's, if it has a name."""
    days = [region.case.setups[0].dates for region in together.regions]
    calendar = pd.date_range(min(d[0] for d in days), min(d[-1] for d in days))
    sums = {name: np.zeros((*together.pooled.picks.shape[:2], len(calendar))) for name in ADDED_UP}
    population = sum(region.case.region.population for region in together.regions)
    for index, region in enumerate(together.regions):
        fit = _complete(together, index, spec)
        since = calendar.searchsorted(days[index][0])
        for name, so_far in sums.items():
            weight = region.case.region.population / population if name == "attack_rate" else 1
            so_far[..., since:] += (
                weight * fit.posterior[f"daily_{name}"][..., : len(calendar) - since]
            )
        yield _region(together, index, fit, spec.seed)
    if total:
        result = _total(together, total, spec.seed)
        curves = [band(name, calendar, draws) for name, draws in sums.items()]
        result.trajectories = pd.concat([*curves, result.trajectories], ignore_index=True)
        yield result


def _complete(together: Together, index: int, spec: JointSpec) -> Fit:
    """Every site of a region, at the draws that pooling picked."""
    region, shape = together.regions[index], together.pooled.picks.shape[:2]
    density, arrays = Density.of(region.case.model.density, region.case.data)
    # No latent site is constrained, so a position is their values end to end.
    positions = np.hstack(
        [together.site(index, name).reshape(np.prod(shape), -1) for name in density.latent]
    )
    keys = random_keys(generator(spec.seed, region.case.name, "pooled"), len(positions))
    device = runtime.devices(spec.sampler.device)[0]
    groups = compiled.over_draws(Complete(density, REPORTS), arrays, (positions, keys), device)
    observed = groups.pop("observed")
    fit = Fit(region.case.name, "ok", latent=tuple(density.latent))
    fit.observed = {name.removeprefix(WEEKLY): values[0] for name, values in observed.items()}
    for group, sites in groups.items():
        shaped = {n.removeprefix(WEEKLY): v.reshape(*shape, *v.shape[1:]) for n, v in sites.items()}
        setattr(fit, group, shaped)
    fit.sample_stats = {
        "diverging": together.site(index, "diverging"),
        "first_stage_draw": together.pooled.picks[..., index],
    }
    return fit


def _region(together: Together, index: int, fit: Fit, seed: int) -> RegionResult:
    alone, rng = together.regions[index], generator(seed, fit.name, "surveys")
    case, first = alone.case, alone.result
    surveys = streams.own_surveys(case, fit.posterior.pop("positive"), rng)
    surveys += streams.shared_surveys(together, fit.name, rng)
    table = streams.table(case, fit, surveys)

    # The months are one observation, so they have no pointwise likelihood.
    del fit.log_likelihood["registry"], fit.posterior["profiles"]
    for group in (fit.observed, fit.predictive):
        group["all_cause_deaths"] = np.exp(group.pop("registry"))
    fit.convergence, fit.notes = together.chains[index], first.notes
    result = region_result(case, fit, seed)
    _judge(result, together, index, [first.reason] * (first.status != "ok"))
    for name, worse in (("r_hat_max", np.fmax), ("ess_bulk_min", np.fmin)):
        result.diagnostics[name] = worse(result.diagnostics[name], first.diagnostics[name])
    costs = ("divergences", "modes", "gradients", "seconds")
    result.diagnostics |= {name: first.diagnostics[name] for name in costs}
    result.trajectories = pd.concat([result.trajectories, streams.curve(surveys)])
    result.tables["streams"] = table
    result.warnings += [*streams.conflicts(table), *_unpinned(together, index)]
    return result


def _unpinned(together: Together, index: int) -> Iterator[str]:
    """Without pooling, only a region's own evidence counts."""
    cases = [region.case for region in together.regions]
    scales = together.country.shared(together.names).scales
    if together.country.options.pooling == "none" and index >= 0:
        cases, scales = [cases[index]], scales[:, index]
    if not (np.isfinite(scales).any() or any(case.data.surveys.fitted.any() for case in cases)):
        yield UNPINNED
    if not any(case.data.registry.fitted.any() for case in cases):
        yield NO_REGISTRY


def _judge(result: RegionResult, together: Together, index: int, reasons: list[str]) -> None:
    """Repeated draws are worth no more than the first-stage draws behind them."""
    assert result.summary is not None
    worth = together.worth(index)
    columns = ["ess_bulk", "ess_tail"]
    result.summary[columns] = result.summary[columns].clip(upper=worth)
    result.diagnostics["ess_bulk_min"] = min(result.diagnostics["ess_bulk_min"], worth)
    result.diagnostics["pooled_draws"] = round(worth)
    if faults := together.faults(index):
        reasons = [*reasons, f"In pooling, {'; '.join(faults)}. {ADVICE}"]
    if reasons:
        result.status, result.reason = "unconverged", " ".join(reasons)


def _total(together: Together, name: str, seed: int) -> RegionResult:
    waves = list(together.country.options.waves)
    waves = [
        w
        for w in waves
        if any(w in r.case.setups[0].axes["by_wave"].labels for r in together.regions)
    ]
    draws = together.total() | (together.total(waves) if waves else {}) | together.tiers()
    setup = Setup(None, pd.DatetimeIndex([]), {"by_wave": Axis("wave", waves)})
    posterior = labels.parameters(setup, draws)
    fit = Fit(name, "ok", convergence=together.chains[-1])
    result = RegionResult(name, summary=summary(setup, posterior, fit.convergence))
    result.diagnostics = {
        k: v for k, v in diagnostics_of(fit).items() if k in ("r_hat_max", "ess_bulk_min")
    }
    result.posterior = xr.DataTree.from_dict({"posterior": posterior.merge(_zones(together))})

    good = {region.case.name for region in together.regions if region.result.status == "ok"}
    bad = [case.name for case in together.country.cases if case.name not in good]
    reason = f"The first stage failed or did not converge in {listed(bad)}. Mend that first."
    _judge(result, together, -1, [reason] * bool(bad))
    surveys = streams.shared_surveys(together, ALL, generator(seed, name, "surveys"))
    result.notes.append(f"The sum of {len(together.regions)} regions, draw by draw.")
    result.trajectories = streams.curve(surveys)
    if surveys:
        result.tables["streams"] = table = pd.DataFrame(map(streams.survey_row, surveys))
        result.warnings += streams.conflicts(table)
    result.warnings += _unpinned(together, -1)
    return result


def _zones(together: Together) -> xr.Dataset:
    pooled = together.pooled
    if not pooled.zone_sds.any():
        return xr.Dataset()
    levels = natural(pooled.country[:, :, None] + pooled.zones)
    sites = {f"{name}_by_zone": levels[..., index] for index, name in enumerate(LEVELS)}
    return dataset(sites, dict.fromkeys(sites, ("zone",)), {"zone": pooled.zone_names})
