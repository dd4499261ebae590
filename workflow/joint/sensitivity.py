"""How far the headline figures move under other options: a stream dropped, a prior widened."""

import logging

import jax
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mahamari.inference.mixing import mixing
from mahamari.joint.country import Country, JointCase
from mahamari.joint.first_stage import fit_alone
from mahamari.joint.second_stage import Stages, Together
from mahamari.joint.spec import JointSpec
from mahamari.reporting import figures
from mahamari.reporting.quantities import Glossary
from mahamari.store import RunFolder

SHOWN = ("attack_rate", "total_deaths", "ifr2", "urf_deaths")
log = logging.getLogger("mahamari")


def vary(
    folder: RunFolder, spec: JointSpec, name: str, country: Country, stages: Stages
) -> Together:
    """Fit again only the regions whose own likelihood or priors have changed."""
    log.info('The variant "%s".', name)
    changed = [case for case in country.cases if _differs(case, stages[0][case.name].case)]
    again = fit_alone(folder, f"variant-{name}", spec, changed) if changed else {}
    stages = [{**stage, **again} for stage in stages]
    return Together.best_of(country, stages, spec.sweeps, spec.seed)


def _differs(case: JointCase, fitted: JointCase) -> bool:
    """The prior of the levels does not count, since pooling divides it out."""
    ours, theirs = (jax.tree.leaves(each.under(fitted.prior).data) for each in (case, fitted))
    return not all(map(np.array_equal, ours, theirs))


def rows(name: str, together: Together) -> pd.DataFrame:
    """The total's figures. `effective_draws` is the least in any region, or in the chains."""
    total = together.total()
    unconverged = sum(region.result.status != "ok" for region in together.regions)
    unconverged += len(together.country.cases) - len(together.regions)
    return pd.DataFrame(
        {
            "variant": name,
            "quantity": quantity,
            **dict(
                zip(
                    ("median", "lo95", "hi95"),
                    np.quantile(total[quantity], [0.5, 0.025, 0.975]),
                    strict=True,
                )
            ),
            "effective_draws": round(np.fmin(together.worth(-1), mixing(total[quantity]).ess_bulk)),
            "unconverged_regions": unconverged,
        }
        for quantity in SHOWN
    )


def figure(table: pd.DataFrame) -> Figure:
    """A variant with under 100 effective draws, or a region that did not converge, is marked."""
    least = table.groupby("variant")["effective_draws"].transform("min")
    is_rough = (least < 100) | (table["unconverged_regions"] > 0)
    table = table.assign(label=table["variant"] + np.where(is_rough, " (rough)", ""))
    drawn = Figure(figsize=(11, 1.2 + 0.3 * table["variant"].nunique()), layout="constrained")
    for axes, name in zip(drawn.subplots(1, len(SHOWN)), SHOWN, strict=True):
        quantity, chosen = Glossary({})[name], table[table["quantity"] == name]
        figures.draw_forest(axes, chosen, quantity.label, False, quantity.percent)
        axes.axvline(chosen["median"].iloc[0], color=figures.INK, linewidth=0.6)
        axes.tick_params(axis="y", labelleft=name == SHOWN[0])
    return drawn
