"""python -m benchmarks.joint_coverage OUT: the joint model on simulated countries.

It prints how often 95% intervals hold the truth, and each kind of pooling's error. The same
command resumes.
"""

import argparse
import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from mahamari.inference import runtime
from mahamari.inference.target import generator
from mahamari.joint.country import plan
from mahamari.joint.first_stage import fit_alone
from mahamari.joint.second_stage import Together, pool_until_converged
from mahamari.joint.simulation import FIRST_DAY, simulate_country
from mahamari.joint.spec import JointSpec
from mahamari.store import RunFolder


def one_country(number: int, options: argparse.Namespace) -> pd.DataFrame:
    made = simulate_country(options.regions, options.days, generator(options.seed, number))
    keys = {"files": [made.reports], "surveys": made.surveys, "registry": made.registry}
    keys |= {"start": FIRST_DAY.date(), "end": made.reports["date"].max().date()}
    keys |= {"sampler": {"draws": options.draws}}
    spec = JointSpec.of({"analysis": "joint", "zones": made.zones, "simulated": True} | keys)
    country = plan(spec).country
    unpooled = replace(country, options=country.options.model_copy(update={"pooling": "none"}))
    with RunFolder.open(options.out / f"country-{number}", spec, spec.inputs()) as folder:
        first = fit_alone(folder, "alone", spec, country.cases)
        fits = {
            "partial": pool_until_converged(folder, spec, country, first),
            "none": Together.of(unpooled, first, spec.sweeps, spec.seed),
        }
    rows = []
    for pooling, together in fits.items():
        for truth in made.truth[made.truth["region"].isin(together.names)].dropna().itertuples():
            index = together.names.index(truth.region)
            median, low, high = np.quantile(
                together.site(index, truth.quantity), [0.5, 0.025, 0.975]
            )
            rows.append(
                {
                    "country": number,
                    "region": truth.region,
                    "pooling": pooling,
                    "quantity": truth.quantity,
                    "ok": together.regions[index].result.status == "ok"
                    and not together.faults(index),
                    "covered": low <= truth.value <= high,
                    "log_error": abs(np.log(median / truth.value)),
                    "log_width": np.log(high / low),
                }
            )
    return pd.DataFrame(rows)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.joint_coverage", description=__doc__)
    parser.add_argument("out", type=Path)
    defaults = {"countries": 6, "regions": 18, "days": 224, "draws": 700, "seed": 0}
    for name, default in defaults.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    logging.basicConfig(format="%(message)s")
    logging.getLogger("mahamari").setLevel(logging.INFO)
    runtime.configure()
    rows = pd.concat(one_country(number, options) for number in range(1, options.countries + 1))
    rows.to_csv(options.out / "regions.csv", index=False)
    table = rows.groupby(["quantity", "pooling"]).agg(
        regions=("ok", "size"),
        ok=("ok", "sum"),
        coverage=("covered", "mean"),
        mean_log_error=("log_error", "mean"),
        mean_log_width=("log_width", "mean"),
    )
    table.round(3).to_csv(options.out / "simulation.csv")
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
