"""R(t) from cases alone (Bettencourt and Ribeiro 2008, with Systrom's drifting prior)."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

SERIAL_INTERVAL = 7.0  # days
DRIFT = 0.15  # of R, in a day
SMOOTHING = 3.0  # days; enough to remove the weekly rhythm of reports
FEWEST_CASES = 5  # a day; with fewer, the estimate is only its prior
STEP = 0.005
GRID = np.arange(0, 8, STEP)


def r_t_from_cases(cases: np.ndarray) -> np.ndarray:
    """Each day's median and 95% limits, as three rows. NaN marks days with too few cases."""
    known = np.isfinite(cases)
    weight = gaussian_filter1d(known * 1.0, SMOOTHING)
    smooth = gaussian_filter1d(np.where(known, cases, 0), SMOOTHING) / np.maximum(weight, 1e-9)
    usable = known & (smooth >= FEWEST_CASES)
    growth = (GRID - 1) / SERIAL_INTERVAL
    belief, quantiles = np.ones_like(GRID), np.full((3, len(cases)), np.nan)
    for day in range(1, len(cases)):
        belief = gaussian_filter1d(belief, DRIFT / STEP)
        if usable[day - 1] and usable[day]:
            # Today's cases are Poisson about yesterday's, grown for a day.
            log_belief = np.log(belief + 1e-12 * belief.max())
            log_belief += smooth[day] * growth - smooth[day - 1] * np.exp(growth)
            belief = np.exp(log_belief - log_belief.max())
            below = np.cumsum(belief) / belief.sum()
            quantiles[:, day] = np.interp([0.5, 0.025, 0.975], below, GRID + STEP / 2)
    return quantiles
