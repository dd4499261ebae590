"""Death undercounts from a serosurvey of a state's districts (Hazra et al. 2021, 2.1 and 2.3).

1. Fit each district up to the survey, at a fixed IFR.
2. Its undercount is the seroprevalence over the fitted attack rate, but at least 1.
3. Fit it again to the end, with that multiplier on its deaths.
4. Fit the whole state with the population-weighted undercount, and without.
"""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.stats import norm, truncnorm

from mahamari.analyses import fit
from mahamari.data.errors import InputError
from mahamari.data.files import read_table
from mahamari.data.series import read_series
from mahamari.data.tables import bundled
from mahamari.fitting import published, stored
from mahamari.fitting.plan import plan
from mahamari.fitting.spec import FitSpec
from mahamari.inference.target import generator
from mahamari.spec import Section, Source
from mahamari.store import RegionResult, Run, RunFolder
from mahamari.summary import summarize

DRAWS = 250  # a chain
SURVEY_COLUMNS = ("seroprevalence_pct", "seroprevalence_pm95_pct")


class Survey(Section):
    table: str = ""  # a bundled table, where there is no file
    file: Source | None = None  # with the columns `district` and SURVEY_COLUMNS
    end: date
    ifr: float = Field(gt=0, lt=1)
    death_multiplier: float = Field(1.0, ge=1)


class Whole(Section):
    name: str
    files: list[Source] = Field(default_factory=list)
    archived: list[str] = Field(default_factory=list)


class Spec(FitSpec):
    model: str = "indsci"
    survey: Survey
    whole: Whole


def run(spec: Spec, out: Path) -> Run:
    _refuse_multipliers(spec)
    survey, name = _survey(spec), spec.whole.name
    districts = {"regions": list(survey.index)}
    whole = {
        "regions": [name],
        "files": spec.whole.files,
        "archived": spec.whole.archived,
        "overrides": {},
    }
    fixed = spec.survey.model_dump(exclude={"table", "file"}) | {"falling_ifr": False}
    overrides = {
        region: {key: value for key, value in changes.items() if key not in fixed}
        for region, changes in spec.overrides.items()
    }
    to_survey = districts | fixed | {"overrides": overrides}
    for keys in (to_survey, districts, whole):
        plan(spec.stage(**keys))  # so that bad input shows before the first stage, not after it
    inputs = spec.inputs() | ({} if spec.survey.file is None else {"survey": spec.survey.file})
    with RunFolder.open(out, spec, inputs) as folder:

        def stage(part: str, title: str, **keys: object) -> Run:
            return fit.run(spec.stage(title=title, **keys), folder.part(part))

        first = stage("survey", "Districts to the survey, at a fixed IFR", **to_survey)
        factors, people = _undercounts(spec, first, survey)
        if not factors:
            raise InputError(
                f"No district's fit converged, so there is no undercount. See {first.path}."
            )
        factors[name] = np.average(list(factors.values()), axis=0, weights=people)
        medians = {region: float(np.median(draws)) for region, draws in factors.items()}
        low, high = np.quantile(factors[name], [0.025, 0.975])
        folder.note(
            f"The undercount of {name} is {medians[name]:.2f} ({low:.2f} to {high:.2f}): the "
            f"population-weighted mean of {len(people)} districts, from the part `survey` alone."
        )

        own = {
            r: spec.overrides.get(r, {}) | {"death_multiplier": medians.get(r, medians[name])}
            for r in survey.index
        }
        second = stage(
            "districts", "Districts, each with its undercount", overrides=own, **districts
        )
        state = stage(
            "state", f"{name}, with its undercount", death_multiplier=medians[name], **whole
        )
        stage("state-as-reported", f"{name}, with no undercount", death_multiplier=1.0, **whole)

        def amend(result: RegionResult) -> None:
            _add_undercount(result, factors.get(result.region), first)

        folder.record(total=name)
        order = folder.adopt(state, amend) + folder.adopt(second, amend)
        _compare(folder, spec, survey, first, order)
        return folder.finish(order)


def _refuse_multipliers(spec: Spec) -> None:
    keys = [f"overrides.{r}." for r, own in spec.overrides.items() if "death_multiplier" in own]
    if keys := [""] * (getattr(spec, "death_multiplier", 1) != 1) + keys:
        raise InputError(
            f'Key "{keys[0]}death_multiplier": this analysis estimates it. To assume some '
            "undercount from the start, set survey.death_multiplier."
        )


def _survey(spec: Spec) -> pd.DataFrame:
    """The survey's rows for the districts asked for, under their names in the case series."""
    if spec.survey.file is None:
        table = bundled(spec.survey.table)
    else:
        given = read_table(spec.survey.file)
        table = pd.DataFrame({c: given.numbers(given.require(c)) for c in SURVEY_COLUMNS})
        table["district"] = given.text(given.require("district"))
    reports = read_series(spec.sources(), spec.read)
    table = table.set_axis(pd.Index(table["district"].map(reports.resolve), name="region"))
    share, margin = (table[column] for column in SURVEY_COLUMNS)
    if len(bad := table.index[~(share.between(0, 100) & (margin > 0)) | table.index.duplicated()]):
        raise InputError(
            f'Key "survey": give "{bad[0]}" one row, with a percentage and a margin above zero.'
        )
    asked = [region for region in spec.regions or () if region != spec.whole.name]
    chosen = reports.select(asked) if asked else list(table.index)
    if missing := [region for region in chosen if region not in table.index]:
        raise InputError(f'The survey has no row for "{missing[0]}". Choose among its districts.')
    return table.loc[chosen]


def _undercounts(
    spec: Spec, first: Run, survey: pd.DataFrame
) -> tuple[dict[str, np.ndarray], list[float]]:
    """(chain, draw) undercounts of the districts that converged, and their populations."""
    factors, people = {}, []
    for region in first.diagnostics.loc[first.diagnostics["status"] == "ok", "region"]:
        tree = first.posterior(region)
        infected = np.asarray(tree["posterior"]["attack_rate"])
        infected = infected[:, np.linspace(0, infected.shape[1] - 1, DRAWS).astype(int)]
        share, margin = survey.loc[region, list(SURVEY_COLUMNS)].to_numpy(float) / 100
        sd, rng = margin / norm.ppf(0.975), generator(spec.seed, region, "survey")
        found = truncnorm(-share / sd, (1 - share) / sd, share, sd).rvs(infected.shape, rng)
        factors[region] = spec.survey.death_multiplier * np.maximum(found / infected, 1)
        people.append(float(tree[stored.GROUP].attrs["population"]))
    return factors, people


def _add_undercount(result: RegionResult, draws: np.ndarray | None, first: Run) -> None:
    """Show the undercount as the estimate that it is. The last fit took its median as given."""
    if result.summary is None:
        return
    if draws is None:
        row = first.diagnostics.set_index("region").loc[result.region]
        said = f"Its fit to the survey is {row['status']}, so it takes the whole's undercount."
        result.warnings.append(said)
        if result.status == "ok" and row["status"] != "skipped":
            result.status, result.reason = row["status"], f"{said} {row['reason']}"
        return
    rows = result.summary.replace({"quantity": {"urf_deaths": "death_multiplier"}})
    estimate = summarize("urf_deaths", draws, convergence=[np.nan] * 3)
    result.summary = pd.concat([pd.DataFrame([estimate]), rows], ignore_index=True)
    result.notes.append("The other estimates take the undercount's median as given.")


def _compare(
    folder: RunFolder, spec: Spec, survey: pd.DataFrame, first: Run, order: list[str]
) -> None:
    """Each district beside the survey and, where the table has them, the paper's results."""
    band = ["region", "status", "quantity", "median", "lo95", "hi95"]
    early = first.summary.merge(first.diagnostics[["region", "status"]]).query(
        "quantity == 'attack_rate'"
    )
    ours = pd.concat([folder.summary(order), early.assign(quantity="attack_rate_at_survey")])
    both = ours.loc[ours["stratum"] == "", band].merge(_printed(spec, survey))
    caption = "Printed: Hazra et al. 2021, Tables 4 and 5, whose last day is 15 February 2021."
    folder.table("districts", both, title="Districts beside the paper's", caption=caption)
    if len(factors := both.query("quantity == 'urf_deaths' and status == 'ok'")):
        folder.figure(
            "undercounts", published.forest(factors), title="Death undercounts", caption=caption
        )


def _printed(spec: Spec, survey: pd.DataFrame) -> pd.DataFrame:
    """The paper's results for this scenario. They are blank where the table has none."""
    scenario = f"ifr{round(1e4 * spec.survey.ifr):03}_x{spec.survey.death_multiplier:g}"

    def columns(stem: str, *endings: str) -> np.ndarray:
        return survey.reindex(columns=[stem + ending for ending in endings]).to_numpy(float)

    def infected(stem: str) -> np.ndarray:
        return columns(stem, "_pct", "_pm95_pct") @ [[1, 1, 1], [0, -1, 1]] / 100

    undercounts = columns(f"{scenario}_undercount", "", "_lo", "_hi")
    bands = {
        "urf_deaths": spec.survey.death_multiplier * undercounts,
        "attack_rate_at_survey": infected(f"{scenario}_infected"),
        "attack_rate": infected("infected_2021_02_15"),
    }
    return pd.concat(
        pd.DataFrame(band, survey.index, published.PRINTED[2:]).reset_index().assign(quantity=name)
        for name, band in bands.items()
    )
