"""`Run.to_arviz` with the installed ArviZ's own functions."""

import arviz as az
import matplotlib
import numpy as np
import pytest
import xarray as xr

from mahamari.store.combine import combine

matplotlib.use("Agg")
IS_OLD = az.__version__.startswith("0.")


@pytest.fixture(scope="module")
def run(tmp_path_factory, made_up_region, stored_run):
    regions = [
        made_up_region("Goa", days=20, periods=2),
        made_up_region("केरल", days=30, periods=1, chains=8, draws=150),
    ]
    return stored_run(tmp_path_factory.mktemp("run"), regions)


def test_every_posterior_file_opens(run):
    files = list((run.path / "posterior").iterdir())
    assert len(files) == 2
    for file in files:
        dates = az.from_netcdf(file).observed_data["cases_date"].values
        assert dates[-1] == np.datetime64("2020-12-31")


def test_summary_has_every_region_and_no_gaps(run):
    data = run.to_arviz()
    assert data.posterior["ifr1"].sizes == {"chain": 4, "draw": 100, "region": 2}
    summary = az.summary(data, round_to="none")
    assert summary.notna().all(axis=None)
    assert sum(name.startswith("beta") for name in summary.index) == 3
    own = run.posterior("Goa")["posterior"]["attack_rate"].mean()
    assert summary.loc["attack_rate[Goa]", "mean"] == pytest.approx(float(own))


def test_loo_counts_each_real_observation_once(run):
    def elpd(result):
        return result.elpd_loo if IS_OLD else result.elpd

    whole = az.loo(run.to_arviz())
    assert whole.n_data_points == 20 + 13 + 30 + 23
    parts = sum(elpd(az.loo(run.to_arviz(region))) for region in run.regions)
    assert elpd(whole) == pytest.approx(parts, abs=0.5)


@pytest.mark.parametrize("plot", ["trace", "forest", "pair", "ppc" if IS_OLD else "ppc_dist"])
def test_plots_draw(run, plot):
    from matplotlib import pyplot

    options = {"var_names": ["ifr1", "beta"]} if plot in ("trace", "pair") else {}
    if plot == "ppc":
        options = {"num_pp_samples": 10}
    getattr(az, f"plot_{plot}")(run.to_arviz(), **options)
    assert any(axes.has_data() for axes in pyplot.gcf().axes)
    pyplot.close("all")


def test_thinning_keeps_the_weight_of_a_mode_that_whole_chains_hold():
    def tree(values):
        return xr.DataTree.from_dict({"posterior": xr.Dataset({"x": (("chain", "draw"), values)})})

    two_modes = np.repeat([0.0] * 6 + [1.0] * 2, 300).reshape(8, 300)
    joined = combine({"a": tree(two_modes), "b": tree(np.zeros((4, 100)))})
    assert joined["posterior"]["x"].sel(region="a").mean() == 0.25
