import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpyro import handlers
from numpyro.infer import MCMC, NUTS, init_to_value
from numpyro.infer.util import log_density

from mahamari.models.indsci.model import indsci
from mahamari.models.indsci.options import Options
from mahamari.models.indsci.prepare import prepare

DAYS = 150
TRUTH = {
    "e_initial": 300.0,
    "beta": np.array([0.06, 0.09]),
    "node": np.array([75.3]),
    "tau_1": 200.0,
    "delta_ifr": 60.0,
    "d_ifr": 110.0,
    "b": 30.0,
    "delta_b": 200.0,
    "sigma_1": 0.15,
    "sigma_2": 0.15,
}


@pytest.fixture(scope="module")
def prepared(make_region, contacts):
    def data(cases, deaths, days_ahead=0):
        options = Options(
            origin="2020-04-01",
            nodes=[(50, 100)],
            contacts=contacts,
            lockdowns=[("2020-04-25", "2020-05-31")],
            death_multiplier=2,
        )
        return prepare(make_region(cases=cases, deaths=deaths), options, days_ahead)[0].data

    return data


@pytest.fixture(scope="module")
def sites(prepared):
    def values(data):
        trace = handlers.trace(handlers.substitute(indsci, TRUTH)).get_trace(data)
        return {name: site["value"] for name, site in trace.items()}

    return jax.device_get(jax.jit(lambda: values(prepared(np.ones(DAYS), np.ones(DAYS))))())


@pytest.fixture(scope="module")
def counts(sites):
    rng = np.random.default_rng(0)
    return [
        rng.poisson(sites[f"expected_{name}"][:DAYS] * rng.gamma(0.15**-2, 0.15**2, DAYS))
        for name in ("cases", "deaths")
    ]


def test_the_gradient_agrees_with_finite_differences(prepared, counts):
    data = prepared(*counts)
    truth, unflatten = ravel_pytree(TRUTH)

    @jax.jit
    @jax.value_and_grad
    def density(log_change):
        return log_density(indsci, (data,), {}, unflatten(truth * jax.numpy.exp(log_change)))[0]

    here, step = np.full(len(truth), 0.03), 1e-6
    differences = [
        (density(here + nudge)[0] - density(here - nudge)[0]) / (2 * step)
        for nudge in step * np.eye(len(here))
    ]
    np.testing.assert_allclose(density(here)[1], differences, rtol=1e-5, atol=1e-4)


def test_padding_leaves_the_density_alone(prepared, counts):
    def density(data):
        return float(jax.jit(lambda values: log_density(indsci, (data,), {}, values)[0])(TRUTH))

    short, long = prepared(*counts), prepared(*counts, days_ahead=60)
    assert len(long.days) > len(short.days)
    assert density(long) == pytest.approx(density(short), rel=1e-12)


def test_the_toll_adds_up(sites):
    """The data behind `sites` have one case and one death a day."""
    infections = TRUTH["e_initial"] + sites["daily_infections"][:DAYS].sum()
    assert sites["attack_rate"] == pytest.approx(infections / 5e6)
    assert sites["total_infections_by_age"].sum() == pytest.approx(infections)
    assert sites["urf_cases"] == pytest.approx(infections / DAYS)
    assert sites["ifr1"] == pytest.approx(DAYS / infections)
    assert sites["ifr2"] == pytest.approx(2 * DAYS / infections)
    assert sites["total_deaths_by_age"].sum() == pytest.approx(2 * DAYS)


def test_the_sampling_step_lowers_for_cuda_with_no_host_callback(prepared, counts, cuda_program):
    program = cuda_program(indsci, prepared(*counts))
    assert "stablehlo.while" in program
    assert "callback" not in program


@pytest.mark.slow
def test_numpyros_own_mcmc_fits_it(prepared, counts, sites):
    start = {"e_initial": 200.0, "beta": np.full(2, 0.07), "sigma_1": 0.5, "sigma_2": 0.5}
    start = init_to_value(values=TRUTH | start)
    kernel = NUTS(indsci, dense_mass=True, max_tree_depth=6, init_strategy=start)
    mcmc = MCMC(kernel, num_warmup=250, num_samples=100, progress_bar=False)
    data = prepared(*counts)

    @jax.jit  # or the first, eager pass through the model takes longer than the sampling
    def sample(key):
        mcmc.run(key, data)
        return mcmc.get_samples()

    draws = jax.device_get(sample(jax.random.key(0)))
    fitted = np.median(draws["expected_cases"], 0)
    assert fitted[14:DAYS] == pytest.approx(sites["expected_cases"][14:DAYS], rel=0.2)
    assert draws["sigma_1"].mean() == pytest.approx(0.15, abs=0.04)
    assert 0.003 < draws["sigma_1"].std() < 0.04


def test_deaths_before_the_origin_are_in_no_age(prepared, counts):
    data = prepared(*counts)
    data = data._replace(deaths=data.deaths._replace(earlier=np.array(500.0)))
    trace = handlers.trace(handlers.substitute(indsci, TRUTH))
    sites = jax.jit(lambda: {n: s["value"] for n, s in trace.get_trace(data).items()})()
    assert sites["total_deaths_by_age"].sum() == pytest.approx(float(sites["total_deaths"]))


def test_a_lockdown_that_can_close_nothing_is_pointed_out(make_region, contacts):
    options = Options(contacts=contacts["home"], lockdowns=[("2020-04-25", "2020-05-31")])
    region = make_region(cases=np.full(DAYS, 9), deaths=np.ones(DAYS))
    assert "Lockdowns have no effect" in prepare(region, options)[0].warnings[-1]
