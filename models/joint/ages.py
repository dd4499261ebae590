"""Who is infected: INDSCI-SIM's mixing, as a function of the share of people who are immune.

Transmission changes how fast an epidemic runs, and hardly at all the order in which it reaches
the ages. So that order is worked out once for a region, and a gradient needs no loop over days.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyfit

from mahamari.models.indsci.options import Disease
from mahamari.models.joint.curves import passage

# India in the census of 2011. The pooled IFR is that of these people, all equally infected.
STANDARD_AGES = np.array([0.199, 0.210, 0.177, 0.144, 0.112, 0.073, 0.053, 0.023, 0.009])
DEGREE, STEPS, FURTHEST = 4, 190, 0.95


class Ages(NamedTuple):
    """Polynomials in the share that is immune."""

    exposure: Any  # (power, age): the log of an age's cumulative hazard over everyone's
    frailty: Any  # (power,): the log of the new infections' IFR over the standard IFR

    def infected(self, share: Any) -> Any:
        """(..., age): the share of each age that is infected, when this share of everyone is."""
        xp = share.__array_namespace__()
        hazard = xp.exp(_polynomial(self.exposure, share[..., None]))
        return -xp.expm1(hazard * xp.log1p(-share)[..., None])

    def log_frailty(self, immune: Any) -> Any:
        return _polynomial(self.frailty, immune)


def _polynomial(coefficients: Any, x: Any) -> Any:
    total = coefficients[DEGREE]
    for power in reversed(range(DEGREE)):
        total = total * x + coefficients[power]
    return total


def infectiousness(disease: Disease) -> np.ndarray:
    """(day, age): how infectious a person is on each day after infection."""
    d, alpha, mu = disease, np.array(disease.alpha), np.array(disease.mu)

    def stay(*rates: float) -> np.ndarray:
        """The chance of being in the last of these compartments."""
        return passage([d.gamma, *rates])[:, None] / rates[-1]

    mild, severe = stay(d.lambda_p, d.lambda_m), stay(d.lambda_p, d.lambda_s)
    symptomatic = mu * d.epsilon_m * mild + (1 - mu) * d.epsilon_s * severe
    return alpha * d.epsilon_a * stay(d.lambda_a) + (1 - alpha) * (
        d.epsilon_p * stay(d.lambda_p) + symptomatic
    )


def order_of_infection(shares: np.ndarray, contacts: np.ndarray, disease: Disease) -> Ages:
    """Infect the people in small steps, each by the generation before."""
    spreading = contacts * infectiousness(disease).sum(0) / shares
    fatality = np.array(disease.infection_fatality)
    escaped, new = np.ones_like(shares), shares
    immune = np.linspace(0, FURTHEST, STEPS + 1)[1:]
    exposure: list[np.ndarray] = []
    frailty = []
    for share in immune:
        for _ in range(3 if exposure else 30):
            new = shares * escaped * (spreading @ new)
            new /= new.sum()
        hazard = new / (shares * escaped)
        escaped = escaped * np.exp(-hazard * (shares @ escaped - (1 - share)))
        exposure.append(np.log(np.log(escaped).clip(max=-1e-9) / np.log(shares @ escaped)))
        frailty.append(np.log(new @ fatality / (STANDARD_AGES @ fatality)))
    return Ages(polyfit(immune, exposure, DEGREE), polyfit(immune, frailty, DEGREE))
