"""Between the cosines that an evenly spaced array searches, and the angles that are reported."""

import numpy as np

from crlb_lab.arrays import geometry
from crlb_lab.arrays.layout import Layout
from crlb_lab.arrays.paths import angle_names
from crlb_support import Array


class NoPrediction(ValueError):
    """The prediction does not cover this link."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"gross errors cannot be predicted here: {cause}")


class LatticeAngles:
    """For a line's one cosine, or a panel's two. Directions are unit vectors, (P, 3)."""

    def __init__(self, end: str, layout: Layout) -> None:
        if layout.lattice is None:
            raise NoPrediction("an array's elements were given as positions")
        self.lattice = layout.lattice
        self.is_line = len(self.lattice.sides) == 1
        self.names = [end] if self.is_line else angle_names(end)[1:]
        self.normal = layout.rotation[:, 0]  # of a panel

    def cosines(self, direction: Array) -> Array:
        return direction @ self.lattice.axes.T

    def misses(self, truth: Array, path: Array, cosines: Array) -> Array:
        """Each angle's error, (angles, k), if these paths are taken to have these cosines."""
        if self.is_line:
            angle = np.arccos(self.cosines(truth).clip(-1, 1))
            return (np.arccos(cosines.clip(-1, 1)) - angle[path]).T
        face = np.where(truth @ self.normal < 0, -1, 1)[path]  # the one that the path meets
        forward = face * np.sqrt(np.clip(1 - (cosines**2).sum(1), 0, None))
        found = cosines @ self.lattice.axes + forward[:, None] * self.normal
        misses = np.array(geometry.angles_of(found)) - np.array(geometry.angles_of(truth))[:, path]
        return misses - 2 * np.pi * np.round(misses / (2 * np.pi))

    @np.errstate(divide="ignore", over="ignore", invalid="ignore")
    def variances(self, direction: Array, covariance: Array) -> list[Array]:
        """Each angle's, from the cosines' covariance by the chain rule."""
        cosines = self.cosines(direction)
        if self.is_line:
            across = direction - cosines * self.lattice.axes
            return [covariance[:, 0, 0] / (across**2).sum(1)]
        # A direction keeps its length, so it falls back along the normal as a cosine grows.
        falls_back = cosines / (direction @ self.normal)[:, None]
        by_cosine = self.lattice.axes - falls_back[..., None] * self.normal  # (P, 2, 3)
        _, by_azimuth, by_zenith = geometry.frame(*geometry.angles_of(direction))
        level = np.linalg.norm(direction[:, :2], axis=1, keepdims=True)
        variances = []
        for move in (by_azimuth / level, by_zenith):
            slopes = np.vecdot(by_cosine, move[:, None])
            variance = np.einsum("pi,pik,pk->p", slopes, covariance, slopes)
            variances.append(np.nan_to_num(variance, nan=np.inf, posinf=np.inf))
        return variances
