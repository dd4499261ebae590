"""An assay's sensitivity against days since infection: Fei's curve, and curves fitted to data.

Importing this does not import JAX, but `sensitivity` takes JAX arrays too. In a NumPyro model:

    curve = fit_curves(data.assays.sensitivity_studies()).curve("Abbott Architect IgG")
    z = numpyro.sample("waning", dist.Normal().expand(curve.mean.shape))
    detected = sensitivity(curve.at(z), days_since_infection)
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from mahamari.data.errors import InputError, did_you_mean

UNKNOWN = "unknown"
# For an assay of which only the antigen is known.
ANY_OF_ANTIGEN = {"any nucleocapsid assay": "nucleocapsid", "any spike assay": "spike"}

DAYS_TO_DIAGNOSIS = 7  # the studies count from diagnosis, the models from infection
DAYS_A_MONTH = 365.25 / 12
REFERENCE_MONTH = 3  # a curve's `level` is its logit here, in the thick of the data
# Weibull, with a median of 16 days: 5 to symptoms, and 11 more to antibodies (Cai 2021).
SEROCONVERSION_SCALE, SEROCONVERSION_SHAPE = 18.0, 3
# Two assays tend to miss the same people: 1 would be independence, infinity full overlap. This
# fits India's third survey, where 16% were positive on one, 23.2% on the other and 26% on either.
DEPENDENCE = 1.5
ABSENT = -40.0  # the level of a second assay that was not used


def fei_sensitivity(days: Any, shape: float = 1.65, rate: float = 0.012) -> np.ndarray:
    """Fei et al. 2022, section 2.2.1: a gamma density scaled to peak at 1.

    The paper prints the shape as 0.165, which has no peak and does not give its table.
    """
    peak = (shape - 1) / rate
    days = np.maximum(days, 0)
    return (days / peak) ** (shape - 1) * np.exp(-rate * (days - peak))


def seroconverted(days: Any) -> Any:
    """The share that has had time to make antibodies, `days` (an array) after infection."""
    xp = days.__array_namespace__()
    return -xp.expm1(-((xp.maximum(days, 0.0) / SEROCONVERSION_SCALE) ** SEROCONVERSION_SHAPE))


def sensitivity(parameters: Any, days: Any) -> Any:
    """The chance of a positive test, on either assay, `days` after infection. Zero up to day 0.

    `parameters` is (..., 4): each assay's logit level and its slope a month. Its leading axes
    broadcast against `days`.
    """
    days = parameters.__array_namespace__().maximum(days, 0.0)
    return seroconverted(days) * detectable(parameters, days)


def detectable(parameters: Any, days: Any) -> Any:
    """The sensitivity among those who have seroconverted: smooth, so a coarse grid will do."""
    xp = parameters.__array_namespace__()
    months = (days - DAYS_TO_DIAGNOSIS) / DAYS_A_MONTH - REFERENCE_MONTH
    # Each is -log of the chance that one assay misses. Gumbel's copula joins them.
    first = xp.logaddexp(0.0, parameters[..., 0] + parameters[..., 1] * months)
    second = xp.logaddexp(0.0, parameters[..., 2] + parameters[..., 3] * months)
    either = (first**DEPENDENCE + second**DEPENDENCE) ** (1 / DEPENDENCE)
    return -xp.expm1(-either)


class Curve(NamedTuple):
    """A normal distribution for the parameters of `sensitivity` in one new survey.

    One assay and a pair have the same shapes, so curves stack, and share a compiled program.
    """

    mean: Any  # (..., 4)
    root: Any  # (..., 4, 4): the covariance is root @ root.T

    @property
    def covariance(self) -> Any:
        return self.root @ self.root.mT

    def at(self, z: Any) -> Any:
        """The parameters for standard normal `z`, (..., 4)."""
        return self.mean + (self.root * z[..., None, :]).sum(-1)

    @classmethod
    def stack(cls, curves: "list[Curve]") -> "Curve":
        return cls(np.stack([c.mean for c in curves]), np.stack([c.root for c in curves]))


# The random effects on logit sensitivity: the columns that rows must share to share one, and
# whether it acts on the level or on the slope.
EFFECTS = (
    (("antigen",), "level"),
    (("antigen",), "slope"),
    (("assay",), "level"),
    (("assay",), "slope"),
    (("study",), "level"),
    (("study",), "slope"),
    (("study", "assay"), "level"),
    (("row",), "level"),
)
OVERALL_VARIANCE = {"level": 10.0**2, "slope": 1.0**2}  # flat, in effect


@dataclass(frozen=True)
class Curves:
    """The fitted binomial mixed model, from which any assay's curve follows."""

    rows: pd.DataFrame
    variances: np.ndarray  # of EFFECTS
    precision: np.ndarray  # of the rows' working logits
    weights: np.ndarray  # precision @ working logits

    @property
    def assays(self) -> list[str]:
        return [*sorted(self.rows["assay"].unique()), *ANY_OF_ANTIGEN, UNKNOWN]

    def name(self, assay: str, where: str = "") -> str:
        """The assay's name as the studies spell it. A blank is `unknown`."""
        known = {name.casefold(): name for name in self.assays}
        typed = " ".join(assay.split()).casefold() or UNKNOWN
        if typed in known:
            return known[typed]
        holding = [name for key, name in known.items() if all(w in key for w in typed.split())]
        choices = " or ".join(f'"{name}"' for name in holding[:5])
        hint = f"Did you mean {choices}?" if holding else did_you_mean(assay, self.assays)
        raise InputError(
            f'{where + ": no" if where else "No"} assay "{assay}". {hint} '
            f'"{UNKNOWN}" gives a curve that spans them all.'
        )

    def curve(self, assay: str = UNKNOWN, second_assay: str = "", where: str = "") -> Curve:
        """The curve in a new study: of one assay, or of "positive on either" of two."""
        names = [self.name(assay, where)]
        if second_assay.strip():
            names.append(self.name(second_assay, where))
        antigens = dict(zip(self.rows["assay"], self.rows["antigen"], strict=True))
        antigens |= ANY_OF_ANTIGEN
        # Each parameter is a row of a study not yet seen, which picks out a level or a slope.
        new = pd.DataFrame(
            {
                "antigen": antigens.get(name, f"new {i}"),
                "assay": f"new {i}" if name in (*ANY_OF_ANTIGEN, UNKNOWN) else name,
                "study": "new",
                "row": -1 - i,
                "level": level,
                "slope": 1 - level,
            }
            for i, name in enumerate(names)
            for level in (1.0, 0.0)
        )
        across = _covariance(new, self.rows, self.variances)
        covariance = _covariance(new, new, self.variances) - across @ self.precision @ across.T
        mean, root = np.array([0, 0, ABSENT, 0]), np.zeros((4, 4))
        mean[: len(new)] = across @ self.weights
        root[: len(new), : len(new)] = np.linalg.cholesky(covariance + 1e-10 * np.eye(len(new)))
        return Curve(mean, root)


def fit_curves(studies: pd.DataFrame) -> Curves:
    """Fit logit sensitivity, linear in time, to `assay, antigen, study, months, positive, tested`.

    Penalised quasi-likelihood (Breslow and Clayton 1993), with Fellner-Schall steps for the
    variances. An assay with little data borrows from the others, and gets a wider curve.
    """
    rows = studies.assign(
        row=np.arange(len(studies)), level=1.0, slope=studies["months"] - REFERENCE_MONTH
    )
    positive, tested = rows["positive"].to_numpy(float), rows["tested"].to_numpy(float)
    kernels, overall = _kernels(rows, rows), _overall(rows, rows)
    variances = np.array([0.3 if acts_on == "level" else 0.01 for _, acts_on in EFFECTS])
    logit = np.log((positive + 0.5) / (tested - positive + 0.5))
    for _ in range(500):
        share = expit(logit)
        noise = 1 / (tested * share * (1 - share))
        working = logit + (positive - tested * share) * noise
        precision = np.linalg.inv(overall + np.tensordot(variances, kernels, 1) + np.diag(noise))
        weights = precision @ working
        previous, logit = logit, working - noise * weights
        updated = variances * (kernels @ weights @ weights) / np.tensordot(kernels, precision)
        moved = max(np.abs(logit - previous).max(), np.abs(updated**0.5 - variances**0.5).max())
        if moved < 1e-3:
            return Curves(rows, variances, precision, weights)
        variances = updated
    raise InputError("The assays' curves did not settle. Check the table of sensitivity studies.")


def _kernels(a: pd.DataFrame, b: pd.DataFrame) -> np.ndarray:
    """For each effect, the covariance that a unit of its variance puts between rows."""
    same = {
        column: np.equal.outer(a[column].to_numpy(), b[column].to_numpy())
        for column in ("antigen", "assay", "study", "row")
    }
    return np.stack(
        [
            np.all([same[column] for column in shared], axis=0) * np.outer(a[acts_on], b[acts_on])
            for shared, acts_on in EFFECTS
        ]
    )


def _overall(a: pd.DataFrame, b: pd.DataFrame) -> np.ndarray:
    return np.sum([v * np.outer(a[term], b[term]) for term, v in OVERALL_VARIANCE.items()], axis=0)


def _covariance(a: pd.DataFrame, b: pd.DataFrame, variances: np.ndarray) -> np.ndarray:
    return _overall(a, b) + np.tensordot(variances, _kernels(a, b), 1)
