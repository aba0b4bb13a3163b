"""What it costs to apply a function of a matrix, for each component, in multiply-adds of a dense product.

The choice between the kinds of matrix rests on these counts, and never on a clock, so that a seed keeps its bits.
"""

TYPICAL_TERMS = 40
"""The number of terms in a typical series."""
_USES = 2**14
"""Paths times steps, among which the hundred matrix products that prepare a dense function are shared."""
_SPARSE = 3
"""An entry of a sparse matrix must be loaded with its place, and serves one row only."""


def dense(d: int, mirrored: bool = False) -> float:
    """A matrix that is `mirrored`, as that of most grids is, acts on the even and the odd half of a state apart."""
    return d * (1 / (1 + mirrored) + 100 * d / _USES)


def dense_convolution(d: int) -> float:
    """A mean and a scatter, and a covariance that takes as long to prepare as one more function."""
    return 3 * dense(d)


def by_transforms(each: float) -> float:
    """There and back. A unit of a transform takes as long as two multiply-adds, and moving a path as fifty."""
    return 2 * (2 * each + 50)


def series(terms: float, entries: float) -> float:
    """Each term takes a product or a solve with so many `entries` in a row, and a sum of six vectors."""
    return _SPARSE * terms * (entries + 6)
