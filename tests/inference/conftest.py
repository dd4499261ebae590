"""A toy whose posterior and evidence are known. All its variants share one compiled program."""

from typing import NamedTuple

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

from mahamari.inference import engine, runtime
from mahamari.inference.problem import Problem, Settings

runtime.configure()

PRIOR_SD, SIZE = 5.0, 3
TIMES = np.linspace(0, 2, 12)
QUADRATIC = np.vander(TIMES, SIZE, increasing=True)


class Toy(NamedTuple):
    """A regression whose errors come from one of three normals, each of which makes a mode."""

    y: np.ndarray
    design: np.ndarray
    shifts: np.ndarray  # of the coefficients, in each mode
    noise: np.ndarray
    chances: np.ndarray

    @classmethod
    def simulated(cls, coefficients=(1.0, -2.0, 0.5), design=QUADRATIC, noise=0.3, seed=0):
        y = design @ coefficients + np.random.default_rng(seed).normal(0, noise, len(design))
        return cls(y, design, np.zeros((3, SIZE)), np.full(3, noise), np.full(3, 1 / 3))

    def problem(self, name="toy", **keys):
        return Problem(name, regression, self, headline=("total",), **keys)

    @property
    def log_masses(self):
        spread, unit = PRIOR_SD**2 * self.design @ self.design.T, np.eye(len(self.y))
        return np.log(self.chances) + [
            stats.multivariate_normal.logpdf(self.y, self.design @ shift, spread + noise**2 * unit)
            for shift, noise in zip(self.shifts, self.noise, strict=True)
        ]

    @property
    def log_evidence(self):
        return logsumexp(self.log_masses)

    @property
    def weights(self):
        return softmax(self.log_masses)

    def mode(self, index=0):
        """Its mean and covariance."""
        design, noise = self.design, self.noise[index]
        covariance = np.linalg.inv(design.T @ design / noise**2 + np.eye(SIZE) / PRIOR_SD**2)
        return covariance @ design.T @ (self.y - design @ self.shifts[index]) / noise**2, covariance

    def whitened(self, draws, index=0):
        """Draws that are standard normal if they come from this mode."""
        mean, covariance = self.mode(index)
        return np.linalg.solve(np.linalg.cholesky(covariance), (draws.reshape(-1, SIZE) - mean).T).T


def regression(toy):
    x = numpyro.sample("x", dist.Normal(0, PRIOR_SD).expand([SIZE]))
    numpyro.deterministic("total", x.sum())
    errors = dist.Normal((x + toy.shifts) @ toy.design.T, toy.noise[:, None]).to_event(1)
    numpyro.sample("y", dist.MixtureSameFamily(dist.Categorical(toy.chances), errors), obs=toy.y)


@pytest.fixture(scope="session")
def toy():
    return Toy.simulated()


@pytest.fixture(scope="session")
def fit():
    """Fit some problems, and return their fits in the same order."""

    def run(*problems, seed=0, checkpoints=None, **settings):
        fits = engine.fit(
            problems, Settings(device="cpu", **settings), seed, checkpoints=checkpoints
        )
        by_name = {result.name: result for result in fits}
        return [by_name[problem.name] for problem in problems]

    return run


@pytest.fixture(scope="session")
def alone(toy, fit):
    return fit(toy.problem())[0]


@pytest.fixture(scope="session")
def assert_follows():
    """Check draws against one mode of a toy, to four standard errors of 400 effective draws."""

    def check(draws, toy, mode=0):
        whitened = toy.whitened(draws, mode)
        np.testing.assert_allclose(whitened.mean(0), 0, atol=0.2)
        np.testing.assert_allclose(np.cov(whitened.T), np.eye(SIZE), atol=0.28)

    return check
