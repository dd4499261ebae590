import jax
import numpy as np
import pytest
from numpyro import handlers
from numpyro.infer import MCMC, NUTS, init_to_median

from mahamari.models.base import TooLittleData
from mahamari.models.seirfansy.dynamics import State
from mahamari.models.seirfansy.model import seirfansy
from mahamari.models.seirfansy.options import Options
from mahamari.models.seirfansy.prepare import prepare

DAYS = 63
CASES = 200 * np.exp(0.03 * np.arange(DAYS))
PUBLISHED = Options(likelihood="multinomial", solver="euler")


@pytest.fixture(scope="module")
def region(make_region):
    """Steady growth, with 15% of noise beyond Poisson."""
    rng = np.random.default_rng(0)
    cases, deaths, recoveries = (
        rng.poisson(share * CASES * rng.gamma(0.15**-2, 0.15**2, DAYS)) for share in (1, 0.02, 0.6)
    )
    cases[0] = 2500
    opening = np.r_[np.inf, np.ones(DAYS - 1)]
    return make_region(cases=cases, cases_days=opening, deaths=deaths, recoveries=recoveries)


@pytest.mark.parametrize("options", [Options(), PUBLISHED], ids=["recommended", "published"])
def test_the_sampling_step_lowers_for_cuda_with_no_host_callback(region, cuda_program, options):
    program = cuda_program(seirfansy, prepare(region, options)[0].data)
    assert "stablehlo.while" in program
    assert "callback" not in program


def test_without_births_or_natural_deaths_people_are_conserved(region):
    (setup,) = prepare(region, Options(rates={"births": 0, "natural_deaths": 0}))

    def compartments(key):
        sites = handlers.trace(handlers.seed(seirfansy, key)).get_trace(setup.data)
        return [sites[f"daily_{name}"]["value"] for name in State._fields[:9]]

    people = np.array(jax.jit(jax.vmap(compartments))(jax.random.split(jax.random.key(0), 200)))
    np.testing.assert_allclose(people.sum(0), region.population, rtol=1e-10)
    assert people.min() >= 0


def test_a_gliding_beta_runs_straight_from_one_periods_middle_to_the_next(region):
    def r0(glide, days_ahead=0):
        options = Options(glide=glide, fatality=0.02)
        data = prepare(region, options, days_ahead)[0].data
        given = {
            "beta": 0.1 + 0.1 * np.arange(len(data.in_period)),
            "r": 0.2 + 0 * data.blend[:, 0],
        }
        model = handlers.seed(handlers.substitute(seirfansy, given), 0)
        sites = jax.jit(
            lambda: {n: s["value"] for n, s in handlers.trace(model).get_trace(data).items()}
        )()
        daily = sites["daily_r_t"] * region.population / sites["daily_susceptible"]
        return np.array(daily / sites["r0"][0])

    day = np.arange(DAYS + 60)
    assert r0(False)[:DAYS] == pytest.approx(1 + day[:DAYS] // 21)
    assert r0(True, 60)[: len(day)] == pytest.approx(np.clip(1 + (day - 10) / 21, 1, 3))


@pytest.mark.slow
def test_numpyros_own_mcmc_fits_it(region):
    kernel = NUTS(seirfansy, dense_mass=True, max_tree_depth=6, init_strategy=init_to_median)
    mcmc = MCMC(kernel, num_warmup=250, num_samples=100, progress_bar=False)
    mcmc.run(jax.random.key(0), prepare(region, Options())[0].data)
    draws = jax.device_get(mcmc.get_samples())
    expected = np.median(draws["expected_cases"], 0)
    assert expected[14:DAYS] == pytest.approx(CASES[14:], rel=0.15)
    assert draws["noise_cases"].mean() == pytest.approx(0.15, abs=0.04)
    assert 0.005 < draws["noise_cases"].std() < 0.04


def test_a_late_epidemic_starts_on_its_first_day_with_enough_active_cases(make_region):
    cases = np.r_[np.zeros(20), 4, 5, np.full(40, 6)]
    region = make_region(cases=cases, deaths=0 * cases, recoveries=np.r_[np.zeros(61), 1])
    (setup,) = prepare(region, Options(start="2020-04-01"))
    assert setup.dates[0] == region.counts.index[22]
    assert "2020-04-23" in setup.notes[0]
    assert setup.data.totals.tolist() == [15, 0, 0]


@pytest.mark.parametrize("cases", [[1] * 99, [50] * 27], ids=["99 cases", "27 days"])
def test_too_few_cases_or_days_are_skipped(make_region, cases):
    with pytest.raises(TooLittleData, match="100 cases and 28 days"):
        prepare(make_region(cases=cases), Options())


def test_cumulative_cases_hold_the_first_day_once(region):
    data = prepare(region, Options())[0].data
    trace = handlers.trace(handlers.seed(seirfansy, 0))
    sites = jax.jit(lambda: {n: s["value"] for n, s in trace.get_trace(data).items()})()
    expected = 2500 + np.cumsum([0, *sites["expected_cases"][1:DAYS]])
    np.testing.assert_allclose(sites["daily_cumulative_cases"][:DAYS], expected)


@pytest.mark.parametrize(
    ("likelihood", "unread"), [("negative_binomial", ["flat_beta"]), ("poisson", ["beta", "noise"])]
)
def test_a_prior_of_the_other_form_is_not_ignored_silently(region, likelihood, unread):
    priors = dict.fromkeys(("flat_beta", "beta", "noise"), (0.01, 2))
    (setup,) = prepare(region, Options(likelihood=likelihood, priors=priors))
    assert [w.split('"')[1] for w in setup.warnings if "no effect" in w] == [
        f"priors.{key}" for key in unread
    ]
