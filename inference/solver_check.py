"""Has a fast, approximate solver moved the posterior? (Timonen and others 2023.)"""

import numpy as np
from scipy.special import softmax

from mahamari.inference.target import Target

DRAWS = 100
# Below this, some posterior mean may be off by more than a third of a standard deviation.
MIN_EFFICIENCY = 0.9


def efficiency(fast: Target, accurate: Target, positions: np.ndarray) -> float:
    """The effective share of draws left by the importance weights for the accurate solver."""
    chosen = positions[np.linspace(0, len(positions) - 1, DRAWS).astype(int)]
    log_weights = fast.describe(chosen)[0] - accurate.describe(chosen)[0]
    if not np.isfinite(log_weights).any():
        return 0.0
    return float(1 / (DRAWS * (softmax(log_weights) ** 2).sum()))
