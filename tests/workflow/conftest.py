"""Made-up results in the form that the analyses hand to the run folder. Nothing is sampled."""

import zlib

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from mahamari.data.region import Adjustment
from mahamari.store import RegionResult, RunFolder

SAMPLE = ("chain", "draw")


def normal_posterior(name, days=30, periods=3, chains=4, draws=100, sd=5.0, measure="density"):
    """Exact draws for observations y ~ Normal(level, sd) under a flat prior: LOO is known."""
    seed = zlib.crc32(name.encode())
    data, rng = np.random.default_rng(seed), np.random.default_rng([seed, int(sd)])
    size = (chains, draws)
    coords = {"chain": range(chains), "draw": range(draws)}
    posterior = {
        "attack_rate": (SAMPLE, rng.beta(20, 20 + seed % 100, size)),
        "ifr1": (SAMPLE, rng.lognormal(-8 + seed % 97 / 40, 0.2, size)),
        "urf_cases": (SAMPLE, rng.lognormal(2 + seed % 89 / 50, 0.15, size)),
        "beta": ((*SAMPLE, "period"), rng.lognormal(-1, 0.1, (*size, periods))),
    }
    observed, likelihood, predictive, dates = {}, {}, {}, {}
    for stream, count in (("cases", days), ("deaths", days - 7)):
        dim = f"{stream}_date"
        dates[dim] = pd.date_range(end="2020-12-31", periods=count)
        y = data.normal(100, 5, count).round()
        level = rng.normal(y.mean(), sd / np.sqrt(count), size)
        posterior[f"{stream}_level"] = (SAMPLE, level)
        observed[stream] = (dim, y)
        likelihood[stream] = ((*SAMPLE, dim), stats.norm.logpdf(y, level[..., None], sd))
        predictive[stream] = ((*SAMPLE, dim), rng.normal(level[..., None], sd, (*size, count)))
    sample_stats = {"diverging": rng.random(size) < 0.005, "energy": rng.normal(size=size)}
    return xr.DataTree.from_dict(
        {
            "posterior": xr.Dataset(posterior, coords | {"period": range(1, periods + 1)}),
            "sample_stats": xr.Dataset({k: (SAMPLE, v) for k, v in sample_stats.items()}, coords),
            "log_likelihood": xr.Dataset(likelihood, coords | dates, {"measure": measure}),
            "posterior_predictive": xr.Dataset(predictive, coords | dates),
            "observed_data": xr.Dataset(observed, dates),
        }
    )


def region_result(name, status="ok", days=30, keep_draws=True, **options):
    tree = normal_posterior(name, days, **options)
    summary = [{"quantity": "urf_deaths", "median": 2.2, "assumed": True}]
    for quantity in ("attack_rate", "ifr1", "urf_cases"):
        low, median, high = np.quantile(tree["posterior"][quantity], [0.025, 0.5, 0.975])
        summary.append(
            {"quantity": quantity, "median": median, "lo95": low, "hi95": high, "r_hat": 1.002}
        )
    dates = pd.date_range(end="2020-12-31", periods=days)
    wave = np.exp(-(np.linspace(-2.5, 2, days) ** 2))
    curves = {"cases": 900 * wave, "deaths": 12 * wave, "r_t": np.linspace(2, 0.7, days)}
    curves |= {"r_t_cases": np.linspace(2.2, 0.6, days), "my_own": wave.cumsum()}
    daily = pd.concat(
        pd.DataFrame(
            {"date": dates, "quantity": key, "median": y, "lo95": 0.8 * y, "hi95": 1.3 * y}
        )
        for key, y in curves.items()
    )
    counts = np.random.default_rng(0).poisson(daily["median"])
    daily["observed"] = np.where(daily["quantity"].isin(["cases", "deaths"]), counts, np.nan)
    return RegionResult(
        name,
        status,
        reason="" if status == "ok" else "R-hat is 1.3. Try more draws.",
        summary=pd.DataFrame(summary),
        diagnostics={"r_hat_max": 1.002, "divergences": 0, "modes": 1, "case_error": 0.1},
        trajectories=daily,
        adjustments=[Adjustment(name, dates[3], "cases", -4, 0, "negative", "The total fell.")],
        tables={"modes": pd.DataFrame({"mode": [1], "weight": [1.0], "kept": [True]})},
        posterior=tree if keep_draws else None,
    )


@pytest.fixture(scope="session")
def made_up_region():
    return region_result


@pytest.fixture(scope="session")
def stored_run():
    def store(path, results, **spec):
        with RunFolder.open(path, {"analysis": "made_up", **spec}) as folder:
            for result in results:
                folder.save(result)
            return folder.finish([result.region for result in results])

    return store
