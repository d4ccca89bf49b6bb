"""The ways in which a window joins its rows: as a sum, as the highest, or as a mean with its scatter."""

import numpy as np
from numpy.typing import NDArray

from ...core.scans import Floats

_LONG_RUN = 24


class Fold:
    """A sum. Subclasses join rows in other ways. A row of `empty` changes nothing."""

    empty = 0.0
    whole: np.ufunc | None = np.add
    """Joins a long run of rows in one call, where numpy can."""

    def join(self, first: Floats, second: Floats) -> Floats:
        return first + second

    def weigh(self, rows: Floats, weight: np.ndarray | float) -> Floats:
        """A new array. `weight` is a number, or a column of them."""
        return rows * weight

    def accumulate(self, rows: Floats, starts: NDArray[np.intp]) -> None:
        """Running totals in place, begun afresh at each of `starts`."""
        if len(starts) == len(rows):
            return
        lengths = np.diff(starts, append=len(rows))
        if self.whole is not None:
            long = lengths > max(_LONG_RUN, rows.shape[1] // 8)
            for start, length in zip(starts[long].tolist(), lengths[long].tolist(), strict=True):
                self.whole.accumulate(rows[start : start + length], out=rows[start : start + length])
            starts, lengths = starts[~long], lengths[~long]
        for offset in range(1, int(lengths.max(initial=0))):
            places = starts[lengths > offset] + offset
            rows[places] = self.join(rows[places - 1], rows[places])


class Highest(Fold):
    empty = np.nan
    whole = np.fmax

    def join(self, first: Floats, second: Floats) -> Floats:
        return np.fmax(first, second)

    def weigh(self, rows: Floats, weight: np.ndarray | float) -> Floats:
        return rows.copy()


class Moments(Fold):
    """Three blocks of columns: weights, means, and summed squares of the distance from the mean.

    Squares of the values themselves would lose a small scatter on a large value to rounding.
    """

    whole = None

    def join(self, first: Floats, second: Floats) -> Floats:
        (weight, mean, squares), (more, other_mean, other_squares) = thirds(first), thirds(second)
        total, apart = weight + more, other_mean - mean
        share = more / np.where(total > 0, total, 1.0)
        mean = np.where(weight > 0, mean + apart * share, other_mean)
        return np.hstack([total, mean, squares + other_squares + apart * apart * (weight * share)])

    def weigh(self, rows: Floats, weight: np.ndarray | float) -> Floats:
        weights, mean, squares = thirds(rows)
        weights = weights * weight
        return np.hstack([weights, np.broadcast_to(mean, weights.shape), squares * weight])


def thirds(rows: Floats) -> tuple[Floats, Floats, Floats]:
    width = rows.shape[1] // 3
    return rows[:, :width], rows[:, width : 2 * width], rows[:, 2 * width :]


SUM, HIGHEST, MOMENTS = Fold(), Highest(), Moments()
