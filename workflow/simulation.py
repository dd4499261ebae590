"""Simulated regions with known truth, from plausible parameters or from the prior."""

from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from mahamari.data.errors import InputError
from mahamari.data.region import SIMULATED, STREAMS, Region
from mahamari.fitting import labels
from mahamari.fitting.plan import Case
from mahamari.fitting.spec import ModelSpec
from mahamari.inference import engine
from mahamari.inference.compiled import BLOCK
from mahamari.inference.target import generator
from mahamari.models.base import Setup, TooLittleData
from mahamari.models.toll import TOLLS
from mahamari.store import write_csv

ATTEMPTS = 20  # blocks of draws, to find one that can be fitted
FIRST_CASES = 200  # on the first day, in a model that takes its initial state from that day


class Spec(ModelSpec):
    n_regions: int = Field(4, ge=1, le=10_000)
    days: int = Field(150, ge=28, le=2000)
    first_day: date = date(2020, 3, 1)
    population: float | None = Field(None, ge=10_000)  # by default, from 2 to 20 million

    def example_options(self, from_prior: bool) -> Any:
        """The model's own choices for an example, but where the spec says otherwise."""
        model = self.dynamic_model()
        keys = dict(model.example_options)
        if "origin" in model.options.model_fields and (from_prior or "origin" not in keys):
            keys["origin"] = self.first_day
        if getattr(self, "nodes", None) is not None:
            keys.pop("windows", None)
        return self.model_options({k: v for k, v in keys.items() if k not in self.model_fields_set})


class Simulated(NamedTuple):
    region: Region
    truth: pd.DataFrame  # quantity, stratum, value
    setup: Setup  # that made it


def simulate(spec: Spec) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables `data` and `truth`."""
    data, truth = [], []
    for region, values, _ in regions(spec, from_prior=False):
        streams = [name for name in STREAMS if name in region.counts]
        counts = region.counts[streams].dropna(how="all").round().astype("Int64")
        data.append(counts.assign(region=region.name, population=int(region.population)))
        whole = values[values["stratum"] == ""].dropna().assign(region=region.name)
        truth.append(whole[["region", "quantity", "value"]])
    table = pd.concat(data).reset_index(names="date")
    return table[["region", "date", *streams, "population"]], pd.concat(truth, ignore_index=True)


def write(data: pd.DataFrame, truth: pd.DataFrame, out: Path) -> None:
    """Write both, but over nothing that differs from them."""
    if out.is_file():
        raise InputError(f"{out} is a file. Give --out the name of a folder.")
    tables = {out / "data.csv": data, out / "truth.csv": truth}
    for path, table in tables.items():
        if (
            path.exists()
            and path.read_bytes() != table.to_csv(index=False, lineterminator="\n").encode()
        ):
            raise InputError(f"{path} holds something else. Choose another --out, or remove it.")
    for path, table in tables.items():
        write_csv(table, path)


def regions(spec: Spec, from_prior: bool) -> Iterator[Simulated]:
    if getattr(spec, "start", None) or getattr(spec, "end", None):
        raise InputError('A simulation\'s dates are set by the keys "first_day" and "days".')
    if spec.regions:
        raise InputError('Simulated regions are not chosen by name. Give "n_regions" instead.')
    for number in range(1, spec.n_regions + 1):
        name = f"{SIMULATED} {number}"
        rng = generator(spec.seed, name, "simulation")
        population = spec.population or round(np.exp(rng.uniform(np.log(2e6), np.log(2e7))), -4)
        options = spec.example_options(from_prior)
        try:
            case = Case.of(spec.dynamic_model(), _blank(name, spec, population), options)
        except TooLittleData as reason:
            raise InputError(f"These options leave too little to simulate: {reason}") from None
        yield _draw(case, rng, from_prior)


def _blank(name: str, spec: Spec, population: float) -> Region:
    """Counts that only give the model its shape. All that it fits are then drawn anew."""
    day = np.arange(spec.days)
    counts = {"cases": np.where(day == 0, FIRST_CASES, 100.0), "deaths": (day >= 14) * 1.0}
    counts |= {f"{stream}_days": np.ones(spec.days) for stream in counts}
    return Region(
        name, pd.DataFrame(counts, pd.date_range(spec.first_day, periods=spec.days)), population
    )


def _draw(case: Case, rng: np.random.Generator, from_prior: bool) -> Simulated:
    """The first draw that can be fitted. That depends on its data alone, so it biases no fit."""
    model, setup = case.model, case.setups[-1]
    fallback = None
    for _ in range(ATTEMPTS):
        values = {}
        if draw := model.from_prior if from_prior else model.example:
            examples = [draw(setup.data, rng) for _ in range(BLOCK)]
            values = {name: np.array([e[name] for e in examples], float) for name in examples[0]}
        block = engine.evaluate(model.density, setup.data, values, rng, count=BLOCK, redraw=True)
        for row in range(BLOCK):
            sites = {name: drawn[row] for name, drawn in block.items()}
            region = _with_counts(case.region, setup, sites)
            if _first_day(case, region, case.options) is None:
                continue
            fallback = fallback or (region, sites)
            # Where the data set the model's first day, a fit with no options should find ours.
            left_open = case.options.model_copy(update={"origin": None, "windows": 1})
            if from_prior or _first_day(case, region, left_open) == setup.dates[0]:
                return Simulated(region, _truth(case, sites, rng), setup)
    if fallback is None:
        raise InputError(
            "These options simulate too few cases to fit. Try more days, or other priors."
        )
    return Simulated(fallback[0], _truth(case, fallback[1], rng), setup)


def _first_day(case: Case, region: Region, options: Any) -> pd.Timestamp | None:
    totals = region.counts["cases"].sum()
    try:
        fits = np.isfinite(totals) and 0 <= totals <= region.population
        return case.model.prepare(region, options, 0)[0].dates[0] if fits else None
    except TooLittleData:
        return None


def _with_counts(region: Region, setup: Setup, sites: dict[str, np.ndarray]) -> Region:
    counts = region.counts.copy()
    if "deaths" not in sites:
        if hasattr(setup.data, "deaths"):
            raise InputError("This likelihood draws no deaths. Simulate with another.")
        counts = counts.drop(columns=["deaths", "deaths_days"])
    for name in set(STREAMS) & set(sites):
        stream = getattr(setup.data, name)
        days = np.flatnonzero(stream.fitted)
        report = np.cumsum(stream.continues == 0)
        covered = setup.dates[np.isin(report, report[days])[: len(setup.dates)]]
        counts.loc[counts.index.isin(covered), [name, f"{name}_days"]] = np.nan
        counts.loc[setup.dates[days], name] = sites[name][days]
        counts.loc[setup.dates[days], f"{name}_days"] = np.bincount(report)[report[days]]
    return Region(region.name, counts, region.population)


def _truth(case: Case, sites: dict[str, np.ndarray], rng: np.random.Generator) -> pd.DataFrame:
    """Some quantities, such as the undercounts, depend on the counts that were drawn."""
    model, setup = case.model, case.setups[-1]
    drawn = {n: getattr(setup.data, n) for n in set(STREAMS) & set(sites)}
    streams = {n: s.with_counts(np.where(s.fitted, sites[n], s.counts)) for n, s in drawn.items()}
    given = {
        name: value[None]
        for name, value in sites.items()
        if name in model.coordinates
        or not (name in drawn or name.startswith((labels.DAILY, labels.EXPECTED, *TOLLS)))
    }
    found = engine.evaluate(model.density, setup.data._replace(**streams), given, rng)
    truth = labels.parameters(setup, {name: value[None] for name, value in found.items()})
    rows = [
        (quantity, stratum, float(truth[site].values[0, 0][index]))
        for site, index, quantity, stratum in labels.elements(truth, setup)
        if site not in model.coordinates
    ]
    return pd.DataFrame(rows, columns=["quantity", "stratum", "value"])
