"""The recommended form of Fei's method: each assay's own curve, and a posterior for the IFR."""

import zlib
from dataclasses import replace

import numpy as np
import pandas as pd

from mahamari.inference.problem import Fit, Problem
from mahamari.models.serology import attack_rate
from mahamari.models.serology.waning import Curve, Curves, sensitivity
from mahamari.serology.cities import City, Spec, beside_surveys, fieldwork
from mahamari.serology.common import band, point, summary_of
from mahamari.store import RegionResult
from mahamari.summary import diagnostics_of, summarize, to_datatree

STUDY = ["study", "assay", "second_assay"]  # rounds that share these share a curve
PRIOR_DRAWS = 2000


def problems(cities: list[City], curves: Curves, spec: Spec) -> list[Problem]:
    """Padded to the same shapes, so that all the cities share one compiled program.

    The padding is an unobserved survey on the summary's date, so that its convergence is checked.
    """
    n_surveys = 1 + max(len(city.rounds) for city in cities)
    n_curves = max(len(_studies(city)) for city in cities)
    n_days = max(len(city.dying(city.deaths, spec.days_to_death)) for city in cities)
    made = []
    for city in cities:
        rounds, dying = city.rounds, city.dying(city.deaths, spec.days_to_death)
        days = np.vstack([fieldwork(dying.index, rounds), dying.index == city.date])
        history = days @ attack_rate.by_days_since(dying.to_numpy()) / dying.sum()
        own = [curves.curve(s.assay, s.second_assay) for s in _studies(city).itertuples()]
        row = np.arange(n_surveys).clip(max=len(rounds))
        tested = rounds["tested"].to_numpy(int)
        data = attack_rate.Surveys(
            infected=history.sum(axis=1)[row],
            history=attack_rate.on_knots(np.pad(history, [(0, 0), (0, n_days - len(dying))]))[row],
            positive=np.append((rounds["positivity"] * tested).round().astype(int), 0)[row],
            tested=np.append(tested, 1)[row],
            specificity=np.append(rounds["specificity"], 1.0)[row],
            is_real=row < len(rounds),
            curve_of=np.append(_curve_of(city), _main_study(city))[row],
            curves=Curve.stack(own + own[:1] * (n_curves - len(own))),
            concentration=np.array(0.25 / spec.survey_error**2 - 1),
        )
        made.append(Problem(city.name, attack_rate.model, data, headline=("expected",)))
    return made


def from_fit(city: City, fit: Fit, curves: Curves, spec: Spec) -> RegionResult:
    result = _described(city)
    result.status, result.reason, result.diagnostics = fit.status, fit.reason, diagnostics_of(fit)
    if not fit.posterior:
        return result
    studies, dying = _studies(city), city.dying(city.deaths, spec.days_to_death)
    final = fit.posterior["final_attack_rate"]
    shown = _main_study(city)
    study = studies.iloc[shown]
    curve = curves.curve(study["assay"], study["second_assay"])
    paths = _paths(dying / dying.sum(), final, curve.at(fit.posterior["waning"][:, :, shown]))
    derived = {name: path[..., dying.index.get_loc(city.date)] for name, path in paths.items()}
    derived["ifr1"] = dying.sum() / (city.population * final)
    result.summary = pd.DataFrame(summarize(name, draws) for name, draws in derived.items())
    result.trajectories = pd.concat(
        band(name, dying.index, path.reshape(-1, len(dying))) for name, path in paths.items()
    )
    result.notes.append(
        f"The seroprevalence is what the assay of survey {study['survey']} ({study['assay']}) "
        "would find, without false positives."
    )
    _check_surveys(city, fit, result)
    if np.quantile(final, 0.975) > 0.95:
        result.notes.append("The surveys do not rule out that nearly all were infected.")

    fit = _without_padding(fit, len(city.rounds), len(studies))
    fit.posterior |= derived
    dims = {"waning": ["study", "term"], "expected": ["survey"], "positive": ["survey"]}
    coords = {
        "survey": list(city.rounds["survey"]),
        "study": list(studies["survey"]),
        "term": ["level", "slope", "second_level", "second_slope"],
    }
    result.posterior = to_datatree(fit, dims, coords)
    return result


def from_published_ifr(city: City, curves: Curves, spec: Spec) -> RegionResult:
    """With no survey, the IFR is an input, and so in effect is the attack rate."""
    assert city.published is not None
    result = _described(city)
    ifr, population = city.published.ifr, city.published.population
    infected = city.dying(city.deaths, spec.days_to_death) / (ifr * population)
    rng = np.random.default_rng([spec.seed, zlib.crc32(city.name.encode())])
    parameters = curves.curve(spec.assay).at(rng.normal(size=(PRIOR_DRAWS, 4)))
    paths = _paths(infected, np.ones(1), parameters)
    attack, antibodies = (path[:, infected.index.get_loc(city.date)] for path in paths.values())
    result.summary = pd.DataFrame(
        [
            point("attack_rate", attack.item(), assumed=True),
            summary_of("seroprevalence", antibodies),
            point("ifr1", ifr, assumed=True),
        ]
    )
    result.trajectories = pd.concat(band(n, infected.index, path) for n, path in paths.items())
    result.notes = [
        f"No survey: the IFR is the published one, for {population:,.0f} people. The "
        f"seroprevalence is that under the assay {curves.name(spec.assay)}, and its interval "
        "holds only the assay's uncertainty."
    ]
    if attack.item() > 1:
        result.warnings.append("The published IFR gives more infections than people by this date.")
    return result


def _described(city: City) -> RegionResult:
    return RegionResult(city.name, adjustments=city.adjustments, notes=list(city.notes))


def _studies(city: City) -> pd.DataFrame:
    return city.rounds.drop_duplicates(STUDY)


def _curve_of(city: City) -> np.ndarray:
    return city.rounds.groupby(STUDY, sort=False).ngroup().to_numpy()


def _main_study(city: City) -> int:
    """The one with the most rounds, or else the first."""
    return int(np.bincount(_curve_of(city)).argmax())


def _paths(shape: pd.Series, scale: np.ndarray, parameters: np.ndarray) -> dict[str, np.ndarray]:
    """(..., day), where the share infected each day is `shape` times a draw of `scale`."""
    daily = shape.to_numpy()
    found = attack_rate.seroprevalence(
        daily, lambda days: sensitivity(parameters[..., None, :], days)
    )
    return {
        "attack_rate": scale[..., None] * daily.cumsum(),
        "seroprevalence": scale[..., None] * found,
    }


def _check_surveys(city: City, fit: Fit, result: RegionResult) -> None:
    """Set each survey beside its replicates, and warn of those that the model cannot match."""
    rounds = city.rounds
    replicas = fit.predictive["positive"][..., : len(rounds)] / rounds["tested"].to_numpy()
    median, lo95, hi95, lo99, hi99 = np.quantile(
        replicas, [0.5, 0.025, 0.975, 0.005, 0.995], (0, 1)
    )
    result.tables["surveys"] = beside_surveys(
        city, rounds["positivity"], expected=median, expected_lo95=lo95, expected_hi95=hi95
    )
    for row, low, high in zip(rounds.itertuples(), lo99, hi99, strict=True):
        if row.positivity < 1 - row.specificity:
            result.warnings.append(
                f"{row.where}: {row.positivity:.2%} is below the false-positive rate, so it only "
                "bounds the attack rate from above."
            )
        if not low <= round(row.positivity * row.tested) / row.tested <= high:
            result.warnings.append(
                f"{row.where}: {row.positivity:.1%} lies outside the model's 99% interval of "
                f"{low:.1%} to {high:.1%}. One IFR throughout may not suit these surveys."
            )


def _without_padding(fit: Fit, n_surveys: int, n_studies: int) -> Fit:
    def cut(group: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {name: values[..., :n_surveys] for name, values in group.items()}

    posterior = {
        "final_attack_rate": fit.posterior["final_attack_rate"],
        "waning": fit.posterior["waning"][:, :, :n_studies],
        "expected": fit.posterior["expected"][..., :n_surveys],
    }
    return replace(
        fit,
        posterior=posterior,
        log_likelihood=cut(fit.log_likelihood),
        predictive=cut(fit.predictive),
        observed=cut(fit.observed),
    )
