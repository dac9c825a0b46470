"""Sensor localisation: positions from measured distances."""

import math

import numpy as np
from numpy.typing import ArrayLike

from proxpda.arrays import Array
from proxpda.errors import InputError
from proxpda.inputs import count, finite_array
from proxpda.linalg.lanczos import largest_eigenvalue
from proxpda.objectives.joint import JointObjective

#: ε as a share of the measured distance. It rounds off the kink where two points meet.
SMOOTHING = 0.25


class Localization(JointObjective):
    """½ Σ_pairs (√(‖p_i − p_j‖² + ε²) − √(d² + ε²))², which is 0 where ‖p_i − p_j‖ = d.

    x holds the positions of all `sensors`, one after another. In `pairs`, the numbers from
    `sensors` upward stand for the rows of `anchors`, whose positions are known. Every sensor
    starts at the anchors' centre unless `start` says otherwise.
    """

    has_hessian = True

    def __init__(
        self,
        sensors: int,
        anchors: ArrayLike,
        pairs: ArrayLike,
        distances: ArrayLike,
        start: ArrayLike | None = None,
    ) -> None:
        self.sensors = count(sensors, "sensors")
        self.anchors = finite_array(anchors, "anchors", (None, None))
        self.distances = finite_array(distances, "distances", (None,))
        self._axes = self.anchors.shape[1]
        self._points = self.sensors + len(self.anchors)
        self.dim = self.sensors * self._axes
        ends = finite_array(
            pairs if np.size(pairs) else np.empty((0, 2)), "pairs", (len(self.distances), 2)
        )
        if not np.isin(ends, np.arange(self._points)).all() or (self.distances < 0).any():
            raise InputError(
                f"pairs must number the sensors, then the anchors, from 0 to {self._points - 1}, "
                "and distances must not be negative"
            )
        self._heads, self._tails = ends.astype(np.intp).T
        if start is None:
            centre = self.anchors.sum(axis=0) / max(len(self.anchors), 1)
            start = np.tile(centre, (self.sensors, 1))
        self._start = finite_array(np.ravel(start), "start", (self.dim,))
        self._floors = SMOOTHING * self.distances
        self._wanted = np.hypot(self.distances, self._floors)
        # A pair's curvature lies between 1 − √(d² + ε²)/ε, where its points meet, and 1.
        still = np.zeros_like(self.anchors)
        self.lipschitz = (math.hypot(1, 1 / SMOOTHING) - 1) * largest_eigenvalue(
            lambda x: self._gather(self._offsets(x, still)), self.dim
        )

    @property
    def start(self) -> Array:
        return self._start.copy()

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        offsets = self._offsets(x, self.anchors)
        lengths = self._lengths(offsets)
        errors = lengths - self._wanted
        return float(errors @ errors) / 2, self._gather((errors / lengths)[:, None] * offsets)

    def hessian(self, x: Array) -> Array:
        offsets = self._offsets(x, self.anchors)
        lengths = self._lengths(offsets)
        units, ratios = offsets / lengths[:, None], (self._wanted / lengths)[:, None, None]
        blocks = (1 - ratios) * np.eye(self._axes) + ratios * units[:, :, None] * units[:, None, :]
        whole = np.zeros((self._points, self._points, self._axes, self._axes))
        for one, other in ((self._heads, self._tails), (self._tails, self._heads)):
            np.add.at(whole, (one, one), blocks)
            np.subtract.at(whole, (one, other), blocks)
        moving = whole[: self.sensors, : self.sensors]
        return moving.transpose(0, 2, 1, 3).reshape(self.dim, self.dim)

    def _offsets(self, x: Array, anchors: Array) -> Array:
        positions = np.vstack([x.reshape(self.sensors, self._axes), anchors])
        return np.asarray(positions[self._heads] - positions[self._tails])

    def _lengths(self, offsets: Array) -> Array:
        # The tiny term keeps 0/0 away from a measured distance of 0.
        return np.asarray(np.sqrt((offsets * offsets).sum(axis=1) + self._floors**2 + 1e-300))

    def _gather(self, pulls: Array) -> Array:
        """Add each pair's pull to its first end, and take it from its second."""
        total = np.zeros((self._points, self._axes))
        np.add.at(total, self._heads, pulls)
        np.subtract.at(total, self._tails, pulls)
        return total[: self.sensors].ravel()
