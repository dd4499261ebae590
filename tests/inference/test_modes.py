import numpy as np
import pytest

pytestmark = pytest.mark.slow


def with_modes(toy, weights, shifts, noise):
    """The chances are set so that the posterior's modes have exactly these weights."""
    toy = toy._replace(shifts=np.array(shifts, float), noise=np.array(noise))
    chances = weights / toy.weights
    return toy._replace(chances=chances / chances.sum())


@pytest.fixture(scope="module")
def plain(toy):
    """Each coefficient is observed four times, so that a mode's width is half its noise."""
    return toy.simulated((0, 0, 0), np.tile(np.eye(3), (4, 1)), noise=0.1)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_separated_modes_of_unequal_mass_and_width_get_their_weights(
    plain, fit, assert_follows, seed
):
    weights = np.array([0.6, 0.3, 0.1])  # the heaviest is the widest, and the lowest
    toy = with_modes(plain, weights, [[4, 0, 0], [-4, 3, 0], [-3, -4, 2]], [0.9, 0.6, 0.4])
    (result,) = fit(toy.problem(), seed=seed)
    assert result.status == "ok", result.reason
    assert [mode.weight for mode in result.modes if mode.kept] == pytest.approx(weights, abs=0.05)
    assert result.log_evidence == pytest.approx(toy.log_evidence, abs=0.2)

    x, labels = result.posterior["x"].reshape(-1, 3), result.sample_stats["mode"].ravel()
    nearest = np.argmin([np.linalg.norm(toy.whitened(x, mode), axis=1) for mode in range(3)], 0)
    assert np.bincount(nearest) / len(x) == pytest.approx(weights, abs=0.05)
    assert (labels == nearest + 1).mean() > 0.99
    assert_follows(x[nearest == 0], toy)
    for index, mode in enumerate(result.modes[:3]):
        assert mode.medians["total"] == pytest.approx(toy.mode(index)[0].sum(), abs=0.4)


def test_overlapping_modes_are_not_counted_twice(plain, fit):
    weights = np.array([0.5, 0.3, 0.2])
    toy = with_modes(plain, weights, [[0, 0, 0], [1.7, 0, 0], [0, 1.7, 0]], [1.0, 1.0, 1.0])
    (result,) = fit(toy.problem())
    assert result.status == "ok", result.reason
    assert result.log_evidence == pytest.approx(toy.log_evidence, abs=0.2)
    mean = weights @ [toy.mode(index)[0] for index in range(3)]
    assert result.posterior["x"].mean((0, 1)) == pytest.approx(mean, abs=0.15)


def test_a_light_mode_is_dropped_and_listed(plain, fit):
    weights = np.array([0.499, 0.499, 0.002])
    toy = with_modes(plain, weights, [[4, 0, 0], [4, 0, 0], [-4, 0, 0]], [0.6, 0.6, 0.6])
    (result,) = fit(toy.problem())
    assert result.status == "ok", result.reason
    assert [mode.kept for mode in result.modes] == [True, False]
    assert result.modes[1].weight == pytest.approx(0.002, rel=0.3)
    assert (result.posterior["x"][..., 0] < 0).all()


@pytest.mark.parametrize("terms", [1, 2, 3])
def test_the_evidence_picks_the_number_of_terms(toy, fit, assert_follows, terms):
    data = toy.simulated(np.array([1, -2, 3]) * (np.arange(3) < terms))
    rivals = [data._replace(design=data.design * (np.arange(3) < used)) for used in (1, 2, 3)]
    (result,) = fit(rivals[0].problem(rivals=tuple(rival.problem() for rival in rivals[1:])))
    assert (result.status, result.chosen) == ("ok", terms - 1)
    estimates = [estimate for estimate, _ in result.rivals]
    assert estimates == pytest.approx([rival.log_evidence for rival in rivals], abs=0.2)
    assert_follows(result.posterior["x"], rivals[terms - 1])
