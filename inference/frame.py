"""Coordinates in which a posterior is close to a standard normal.

A mass matrix can only undo linear correlation. Posteriors of bounded parameters are also skewed,
and lie along curved ridges. A frame undoes all three, by a triangular map that is fitted to
warm-up draws (after Parno and Marzouk 2018). It is a bijection with a known Jacobian, so a poor
fit costs time and never changes the posterior.
"""

from typing import Any, NamedTuple

import numpy as np

LEADING = 5  # the widest coordinates, whose products also bend the others
BENDING = 12  # the widest coordinates, which bend the others
RIDGE = 0.003
WORTHWHILE = 0.75  # a bend is kept if it leaves less than this share of the variance


class Frame(NamedTuple):
    """x = y + bend @ features(y), where y = centre + factor @ skewed(z)."""

    centre: Any
    factor: Any
    skew: Any
    select: Any  # y - centre to the standardised coordinates that have features
    bend: Any  # a coordinate is bent only by wider ones, so this has a Jacobian of 1

    def place(self, z: Any) -> tuple[Any, Any]:
        """The position at `z`, and the log Jacobian up to a constant. For NumPy or JAX."""
        xp = z.__array_namespace__()
        root = xp.sqrt(1 + z**2)
        offset = _times(self.factor, z + self.skew * root)
        position = self.centre + offset + _times(self.bend, _features(_times(self.select, offset)))
        return position, xp.log(1 + self.skew * z / root).sum(-1)

    def locate(self, positions: np.ndarray) -> np.ndarray:
        """The inverse of `place`, for rows of positions."""
        offset = positions - self.centre
        for _ in range(len(self.select) + 1):  # each pass settles one more coordinate
            offset = positions - self.centre - _features(offset @ self.select.T) @ self.bend.T
        skewed = np.linalg.solve(self.factor, offset.T).T
        slack = 1 - self.skew**2
        return (skewed - self.skew * np.sqrt(skewed**2 + slack)) / slack

    def pull_back(self, z: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        """Rows of the potential's gradient in this frame, as gradients in position."""
        root = np.sqrt(1 + z**2)
        slope = 1 + self.skew * z / root
        unskewed = (gradients + self.skew / (root**3 * slope)) / slope
        straight = np.linalg.solve(self.factor.T, unskewed.T).T
        if not self.bend.any():
            return straight
        # Undo the bends, by Woodbury's identity on the few coordinates that have features.
        bent = _feature_slopes((z + self.skew * root) @ self.factor.T @ self.select.T)
        inner = np.eye(len(self.select)) + bent @ (self.select @ self.bend).T
        pulls = np.linalg.solve(inner, bent @ (straight @ self.bend)[..., None])[..., 0]
        return straight - pulls @ self.select

    @property
    def log_volume(self) -> float:
        """The constant that `place` leaves out."""
        return float(np.linalg.slogdet(self.factor)[1])


def _times(matrix: Any, vector: Any) -> Any:
    return vector @ matrix.T if isinstance(vector, np.ndarray) else (matrix * vector).sum(-1)


def _features(t: Any) -> Any:
    """An even and an odd curve of each coordinate, and products. All are linear or flat far out."""
    xp = t.__array_namespace__()
    root = xp.sqrt(4 + t**2)
    soft = (t / xp.sqrt(root))[..., :LEADING]
    products = (soft[..., :, None] * soft[..., None, :]).reshape((*t.shape[:-1], -1))
    return xp.concatenate([root - 2.2, 2 * t / root, products], axis=-1)


def _feature_slopes(t: np.ndarray) -> np.ndarray:
    """(row, coordinate, feature) derivatives. Differences will do: they only guide the fit."""
    nudges = 1e-5 * np.eye(t.shape[1])
    return (_features(t[:, None] + nudges) - _features(t[:, None] - nudges)) / 2e-5


def _newest_in_feature(bending: int) -> np.ndarray:
    """The last coordinate that each feature reads. Those that repeat another are never used."""
    row, column = np.indices((min(LEADING, bending),) * 2)
    products = np.where(row > column, row, np.iinfo(int).max).ravel()
    return np.concatenate([np.arange(bending), np.arange(bending), products])


def linear(centre: np.ndarray, factor: np.ndarray) -> Frame:
    """The frame of a normal distribution with covariance `factor @ factor.T`."""
    size = len(centre)
    bending = min(size, BENDING)
    bend = np.zeros((size, len(_newest_in_feature(bending))))
    return Frame(centre, factor, np.zeros(size), np.zeros((bending, size)), bend)


def fitted(positions: np.ndarray, gradients: np.ndarray, curved: bool) -> Frame:
    """The frame that suits these draws, and the potential's gradients at them."""
    frame = linear(positions.mean(0), np.eye(positions.shape[1]))
    offsets = positions - frame.centre
    order = _widest_first(covariance(offsets))
    if curved:
        offsets = _straighten(offsets, order, frame.select, frame.bend)
        pulls = _feature_slopes(offsets @ frame.select.T) @ (gradients @ frame.bend)[..., None]
        gradients = gradients + pulls[..., 0] @ frame.select

    # For a normal distribution the draws' covariance is the inverse of the gradients'. Their
    # geometric mean needs far fewer draws than either (Seyboldt and others, in nutpie).
    root = np.linalg.cholesky(covariance(offsets))
    stiffness, axes = np.linalg.eigh(covariance(gradients @ root))
    half = (root @ axes * np.maximum(stiffness, 1e-12) ** -0.25)[order]
    triangle = np.transpose(np.linalg.qr(half.T, mode="r"))
    factor = (triangle * np.sign(np.diag(triangle)))[np.argsort(order)]

    low, middle, high = np.quantile(np.linalg.solve(factor, offsets.T), [0.05, 0.5, 0.95], axis=1)
    # 1.78 turns the asymmetry of these quantiles into the skew that gives it.
    skew = np.clip(1.78 * (high + low - 2 * middle) / (high - low), -0.7, 0.7)
    return frame._replace(factor=factor, skew=skew * (curved & (np.abs(skew) > 0.15)))


def covariance(rows: np.ndarray) -> np.ndarray:
    """The sample covariance, with just enough on its diagonal to be positive definite."""
    matrix = np.atleast_2d(np.cov(rows.T))
    return matrix + np.diag(1e-9 * np.diag(matrix) + 1e-24)


def _widest_first(matrix: np.ndarray) -> np.ndarray:
    """Each next coordinate is the widest, given those before it."""
    order: list[int] = []
    for _ in matrix:
        widths = np.diag(matrix).copy()
        widths[order] = -np.inf
        order.append(widest := int(widths.argmax()))
        matrix = matrix - np.outer(matrix[widest], matrix[widest]) / matrix[widest, widest]
    return np.array(order)


def _straighten(
    offsets: np.ndarray, order: np.ndarray, select: np.ndarray, bend: np.ndarray
) -> np.ndarray:
    """Fill in `select` and `bend` by regression, and return the offsets without the bends."""
    straight, newest = offsets.copy(), _newest_in_feature(len(select))
    features = _features(straight @ select.T)
    basis = np.full((len(offsets), 1), len(offsets) ** -0.5)  # spans the linear terms so far
    for rank, coordinate in enumerate(order):
        used = newest < rank
        curves, values = features[:, used], straight[:, coordinate]
        spare_curves, spare = (v - basis @ (basis.T @ v) for v in (curves, values))
        penalty = RIDGE * len(values) * np.eye(used.sum())
        weights = np.linalg.solve(spare_curves.T @ spare_curves + penalty, spare_curves.T @ spare)
        if (left := spare - spare_curves @ weights).var() < WORTHWHILE * spare.var():
            bend[coordinate, used] = weights
            straight[:, coordinate], spare = values - curves @ weights, left
        basis = np.column_stack([basis, spare / max(np.linalg.norm(spare), 1e-300)])
        if rank < len(select):
            select[rank, coordinate] = 1 / max(straight[:, coordinate].std(), 1e-12)
            features = _features(straight @ select.T)
    return straight
