"""The opening of a report, in plain words: the answer, and how far to trust it.

Only regions whose status is `ok` ever enter the answer.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import pandas as pd

from mahamari.reporting.estimates import POOLED, Estimates
from mahamari.reporting.quantities import Quantity, count, listed

POOR_FIT = 0.3  # of `case_error` and `death_error`
MISSES = "The fit misses the weekly"  # how a region's own warning of that begins
Level = Literal["good", "mixed", "bad", "plain"]
_NOT_OK: dict[str, tuple[Level, str]] = {
    "unconverged": ("bad", "Not converged, so left out of the answer and not to be quoted"),
    "failed": ("bad", "Failed, with no result"),
    "skipped": ("plain", "Skipped"),
}


class Card(NamedTuple):
    quantity: Quantity
    value: str
    details: list[str]


class Answer(NamedTuple):
    sentence: str
    cards: list[Card]

    @property
    def brief(self) -> str:
        """The answer in a line."""
        figures = [
            f"{card.quantity.label} {card.value}"
            + (f" ({' '.join(card.details)})" if card.details else "")
            for card in self.cards[:3]
        ]
        return "; ".join(figures) or self.sentence


class Point(NamedTuple):
    level: Level
    text: str


def answer(estimates: Estimates) -> Answer:
    rows, lead = estimates.leading, estimates.lead_region
    if estimates.run.manifest.get("is_step"):
        return Answer("A step on the way, whose figures are not results.", [])
    statuses = set(estimates.run.diagnostics["status"])
    if rows.empty and ("ok" in statuses or (not statuses and estimates.run.ok)):
        return Answer("", [])  # its results are tables, as a backtest's are
    rows = rows[rows["status"] == "ok"]
    if (total := estimates.run.manifest.get("total")) in set(rows["region"]):
        lead = total
    if lead is not None:
        rows = rows[rows["region"] == lead]
    if rows.empty:
        if lead == POOLED and (estimates.run.diagnostics["status"] == "ok").all():
            return Answer("", [])
        return Answer("This run has no answer that can be relied on.", [])
    whole = rows[rows["stratum"] == ""]
    rows = whole if len(whole) else rows
    cards = []
    for name in estimates.headline:
        for stratum, group in rows[rows["quantity"] == name].groupby("stratum", sort=False):
            quantity = estimates.glossary[name]
            if stratum:
                quantity = quantity._replace(label=f"{quantity.label}, {stratum}")
            if len(group) == 1 or not name.startswith("total_"):  # it would pass for their sum
                cards.append(_card(quantity, group))

    regions = rows["region"].unique()
    if len(regions) == 1:
        return Answer(_toll(estimates, rows, regions[0]), cards[:12])
    sentence = f"Each figure below is the median over the {len(regions):,} regions with a result."
    if len(sizes := whole[whole["quantity"] == "total_infections"]):
        largest = sizes.loc[sizes["value"].idxmax(), "region"]
        sentence = f"{_toll(estimates, whole, largest, ', the largest epidemic here')} {sentence}"
    return Answer(sentence, cards[:12])


def _card(quantity: Quantity, rows: pd.DataFrame) -> Card:
    show = quantity.show
    details = []
    if len(rows) == 1:
        row = rows.iloc[0]
        if not row["assumed"] and (span := quantity.span(row["lo95"], row["hi95"])):
            details.append(f"95% interval {span}")
        if pd.notna(row["truth"]):
            details.append(f"true value {show(row['truth'])}")
    elif rows["value"].nunique() > 1:
        low, high = rows.loc[rows["value"].idxmin()], rows.loc[rows["value"].idxmax()]
        details.append(f"from {show(low['value'])} in {low['region']}")
        details.append(f"to {show(high['value'])} in {high['region']}")
    if rows["assumed"].any():
        where = "" if rows["assumed"].all() else f" in {count(rows['assumed'].sum(), 'region')}"
        details.append(f"assumed{where}, not estimated")
    return Card(quantity, show(rows["value"].median()), details)


def _toll(estimates: Estimates, rows: pd.DataFrame, region: str, aside: str = "") -> str:
    """One region's result as a sentence."""
    rows = rows[(rows["region"] == region) & (rows["stratum"] == "")]
    said = {}
    for row in rows.itertuples():
        quantity = estimates.glossary[row.quantity]
        span = "assumed" if row.assumed else quantity.span(row.lo95, row.hi95)
        said[row.quantity] = quantity.show(row.value) + (f" ({span})" if span else "")
    place = "Over all places" if region == POOLED else f"In {region}{aside}"
    if "attack_rate" in said:
        deaths = f", and {said['total_deaths']} died" if "total_deaths" in said else ""
        return f"{place}, an estimated {said['attack_rate']} of the people were infected{deaths}."
    for name in estimates.headline:
        if name in said:
            return f"{place}: {estimates.glossary[name].label} {said[name]}."
    return ""


def trust(estimates: Estimates) -> list[Point]:
    """What a reader should know before quoting a number."""
    return [*_statuses(estimates), *_doubts(estimates), *_checks(estimates)]


def _statuses(estimates: Estimates) -> Iterator[Point]:
    table = estimates.run.diagnostics
    ok = table[table["status"] == "ok"]
    if ok["r_hat_max"].notna().any() or (len(ok) and estimates.run.sampled):
        share = f" for {len(ok):,} of {len(table):,} regions" if len(ok) < len(table) else ""
        yield Point("good", f"The sampler converged{share or ' everywhere' * (len(ok) > 1)}.")
    for status, (level, text) in _NOT_OK.items():
        if len(rows := table[table["status"] == status]):
            reason = f" {rows['reason'].iloc[0]}" if len(rows) == 1 else ""
            yield Point(level, f"{text}: {listed(rows['region'])}.{reason}")
    for name, part in estimates.run.parts.items():
        if not part.ok:
            yield Point("bad", f'The part "{name}" has results that failed or did not converge.')


def _doubts(estimates: Estimates) -> Iterator[Point]:
    run = estimates.run
    ok = run.diagnostics[run.diagnostics["status"] == "ok"]
    told: set[str] = set()
    for stream in ("case", "death"):
        if len(poor := ok[ok[f"{stream}_error"] > POOR_FIT]):
            told.update(poor["region"])
            yield Point(
                "mixed",
                f"The model misses the weekly reported {stream}s by more than {POOR_FIT:.0%} in "
                f"{listed(poor['region'])}. Look at the fit before using those estimates.",
            )
    if len(split := ok[ok["modes"].fillna(1) > 1]):
        yield Point(
            "mixed",
            f"The data allow more than one explanation in {listed(split['region'])}. "
            "The estimates weigh them, and each is listed with its region.",
        )
    warnings = run.notes[run.notes["kind"] == "warning"]
    told.update(set(run.diagnostics["region"]) - set(ok["region"]))
    warnings = warnings[~(warnings["text"].str.startswith(MISSES) & warnings["region"].isin(told))]
    said = [(text, list(rows["region"])) for text, rows in warnings.groupby("text", sort=False)]
    lead = run.manifest.get("total") or estimates.lead_region
    said.sort(key=lambda warning: (lead not in warning[1], -len(warning[1])))
    shown = max(4, sum(lead in regions for _, regions in said))
    for text, regions in said[:shown]:
        regions.sort(key=lambda region: region != lead)
        is_whole_run = len(regions) == len(run.diagnostics) or regions == [POOLED]
        yield Point("mixed", text if is_whole_run else f"{listed(regions, 3)}: {text}")
    if rest := sum(len(regions) for _, regions in said[shown:]):
        yield Point("mixed", f"The regions below carry {count(rest, 'more warning')}.")
    assumed = estimates.rows.loc[estimates.rows["assumed"], "quantity"].unique()
    if len(assumed):
        names = listed(estimates.glossary[name].label for name in assumed)
        yield Point(
            "plain",
            f"Assumed, not estimated: {names}. Figures that rest on an assumption are only as "
            "good as it is, and their intervals leave out its uncertainty.",
        )


def _checks(estimates: Estimates) -> Iterator[Point]:
    """How the intervals fared, where the truth is known."""
    rows, held_out = estimates.leading, estimates.run.validation
    rows = rows[(rows["status"] == "ok") & ~rows["assumed"]]
    for table, column, what in (
        (rows, "truth", "true values of the headline quantities"),
        (held_out, "observed", "observations that were held out"),
    ):
        known = table.dropna(subset=[column, "lo95", "hi95"])
        if len(known):
            inside = known[column].between(known["lo95"], known["hi95"]).sum()
            yield Point(
                "good" if inside >= 0.85 * len(known) else "mixed",
                f"The 95% intervals hold {inside:,} of the {len(known):,} {what}.",
            )
    if len(rows):
        yield Point(
            "plain",
            "Every interval takes the model and its assumptions as right. A converged fit shows "
            "that the computation is sound, not that the model is.",
        )
