"""Priors for the nodes between windows, from the shape of the case curve.

Within a window, log incidence is close to a parabola. The weekly log cases are cut into as many
parabolas as there are windows, by least squares. Each cut is a likely node, and its prior reaches
nearly half-way to its neighbours. The priors are then wide, but leave every window two weeks of
data: a shorter one would be a spike whose height and length cannot be told apart.
"""

import numpy as np

from mahamari.models.streams import Stream

SHORTEST = 4  # weeks in a window
MARGIN = 14  # days between two nodes' priors, and at each end of the data


def node_limits(cases: Stream, days: int, most_windows: int) -> list[np.ndarray]:
    """The (node, 2) limits for one window, two, and so on while the series is long enough."""
    middles, log_cases, weights = _weeks(cases, days)
    weeks = len(middles)
    misfit = np.full((weeks + 1, weeks + 1), np.inf)
    for first in range(weeks):
        for last in range(first + SHORTEST, weeks + 1):
            span = slice(first, last)
            design = np.vander(middles[span] - middles[first], 3) * weights[span, None]
            target = log_cases[span] * weights[span]
            misfit[first, last] = (
                (design @ np.linalg.lstsq(design, target)[0] - target) ** 2
            ).sum()

    # best[w] is the least misfit of the first w weeks, and cuts[w] the cuts that reach it.
    best, cuts = misfit[0], [[] for _ in range(weeks + 1)]  # type: ignore[var-annotated]
    limits = [np.empty((0, 2))]
    for _ in range(1, min(most_windows, weeks // SHORTEST)):
        total = best[:, None] + misfit
        best, cuts = total.min(0), [[*cuts[cut], cut] for cut in total.argmin(0)]
        nodes = np.array([(middles[cut - 1] + middles[cut]) / 2 for cut in cuts[weeks]])
        halfway = (nodes[1:] + nodes[:-1]) / 2
        lows = [middles[0] + MARGIN, *(halfway + MARGIN / 2)]
        highs = [*(halfway - MARGIN / 2), middles[-1] - MARGIN]
        limits.append(np.column_stack([lows, highs]).round())
    return limits


def _weeks(cases: Stream, days: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each week's middle day, its log cases a day, and a weight that discounts small counts."""
    spans = np.ones(days)
    for day in range(1, days):
        spans[day] += cases.continues[day] * spans[day - 1]
    week, fitted = np.arange(days) // 7, cases.fitted[:days]
    counts = np.bincount(week, cases.counts[:days] * fitted)
    covered = np.bincount(week, spans * fitted)
    seen = np.flatnonzero(covered)
    log_cases = np.log((counts[seen] + 0.5) / covered[seen])
    return 7 * seen + 3.5, log_cases, (0.2**2 + 1 / (counts[seen] + 0.5)) ** -0.5
