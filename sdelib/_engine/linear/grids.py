"""Finds the grid behind a matrix: its shape, its ends, its species, and the stencil that is the same at every point.

Each guess is read from a few rows, and holds only if the whole matrix can be rebuilt from it.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import scipy.sparse

from .transform import ENDS, Axis

_SHORTEST = _MOST_SPECIES = 8
"""Points on an axis. One that is too short to fill a vector counts as species."""
_REACH = 4
"""Points to either side of a stencil's centre: enough for a derivative of eighth order."""
_ROUNDING = 16 * np.finfo(float).eps
"""Rows may differ by this share of a stencil's largest entry. A matrix that is summed from several terms differs by
this much between rows."""


@dataclass(frozen=True, eq=False)
class Grid:
    axes: tuple[Axis, ...]
    places: np.ndarray
    """The component of the state that holds each species at each point."""
    stencil: np.ndarray
    """The stencil's weights, by the distance along each axis, and then by the two species."""

    @property
    def interleaved(self) -> bool:
        """Whether the state holds all species of one point before those of the next."""
        return bool(self.places[0, 1] > 1)

    def blocks(self) -> np.ndarray:
        """How the matrix couples the species in each mode. It is a polynomial in the axes' second differences."""
        polynomial = np.vectorize(Fraction)(self.stencil)  # A slow mode is a small difference of large entries.
        size = abs(self.stencil)
        cosines = [[1, 0, 0, 0, 0], [2, -1, 0, 0, 0], [2, -4, 1, 0, 0], [2, -9, 6, -1, 0], [2, -16, 20, -8, 1]]
        for k in range(len(self.axes)):  # Row j is 2 cos(j theta), in powers of 2 - 2 cos(theta).
            table = np.array(cosines, object)[: size.shape[k], : size.shape[k]]
            polynomial, size = (_along(k, t, x) for t, x in ((table.T, polynomial), (abs(table.T), size)))
        values = np.where(abs(polynomial) > np.finfo(float).eps * size, polynomial, 0).astype(float)
        for k, axis in enumerate(self.axes):
            values = _along(k, np.vander(axis.eigenvalues, values.shape[k], increasing=True), values)
        return values.reshape(-1, *values.shape[-2:])

    def rebuilds(self, matrix: scipy.sparse.csr_array, *coordinates: Sequence[int]) -> bool:
        """Whether the stencil gives the matrix's rows at all points with these coordinates along the axes."""
        whole = self.stencil[np.ix_(*(abs(np.arange(1 - n, n)) for n in self.stencil.shape[:-2]))]
        *steps, row, column = (np.expand_dims(index, (*range(1, 1 + len(self.axes)),)) for index in whole.nonzero())
        entries = whole[whole != 0].reshape(row.shape)
        points = np.array(0)
        neighbours = np.array(0)
        for axis, place, step, n in zip(self.axes, np.ix_(*coordinates), steps, self.stencil.shape):
            images, signs = axis.folded(place + step - n + 1)
            entries = entries * signs
            points = points * axis.n + place
            neighbours = neighbours * axis.n + images
        species = len(self.places)
        given = matrix[self.places[:, points].ravel()]
        rows = row * points.size + np.arange(points.size).reshape(points.shape)
        columns = self.places[column, neighbours]
        error = (
            given - scipy.sparse.coo_array((entries.ravel(), (rows.ravel(), columns.ravel())), given.shape)
        ).tocoo()
        largest = abs(self.stencil).reshape(-1, species, species).max(axis=0)
        allowed = _ROUNDING * largest[error.row // points.size, _locate(self.places, error.col)[0]]
        return bool((abs(error.data) <= allowed).all())


def _along(axis: int, matrix: np.ndarray, array: np.ndarray) -> np.ndarray:
    terms = (np.multiply.outer(column, part) for column, part in zip(matrix.T, np.moveaxis(array, axis, 0)))
    return np.moveaxis(np.asarray(sum(terms)), 0, axis)


def _locate(places: np.ndarray, components: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The species and the point of each."""
    species, points = places.shape
    return np.divmod(components, points) if places[0, 1] == 1 else np.divmod(components, species)[::-1]


def grid_of(matrix: scipy.sparse.csr_array) -> Grid | None:
    d = matrix.shape[0]
    for species in (n for n in range(1, _MOST_SPECIES + 1) if d % n == 0 and d // n >= _SHORTEST):
        one_after_another = np.arange(d).reshape(species, -1)
        interleaved = np.arange(d).reshape(-1, species).T
        for places in (one_after_another, interleaved)[:species]:
            for shape in _shapes(matrix, places):
                if grid := _fitted(matrix, places, shape):
                    return grid
    return None


def _shapes(matrix: scipy.sparse.csr_array, places: np.ndarray) -> Iterator[np.ndarray]:
    """The first point has a neighbour along each axis, whose number is that axis's stride."""
    points = places.shape[1]
    neighbours = np.unique(_locate(places, matrix[places[:, 0]].indices)[1])
    strides = [n for n in neighbours[::-1] if n >= _SHORTEST and points % n == 0]
    for count in range(3 if len(strides) <= 4 * _REACH else 0):
        for chosen in itertools.combinations(strides, count):
            shape, rest = np.divmod([points, *chosen], [*chosen, 1])
            if shape.min() >= _SHORTEST and not rest.any():
                yield shape


def _fitted(matrix: scipy.sparse.csr_array, places: np.ndarray, shape: np.ndarray) -> Grid | None:
    centre = shape // 2
    rows = matrix[places[:, np.ravel_multi_index(tuple(centre), tuple(shape))]].tocoo()
    species, neighbours = _locate(places, rows.col)
    distances = abs(np.array(np.unravel_index(neighbours, shape)) - centre[:, None])
    if not rows.nnz or distances.max() > _REACH:
        return None
    stencil = np.zeros((*distances.max(axis=1) + 1, len(places), len(places)))
    stencil[*distances, rows.row, species] = rows.data
    grid = Grid(tuple(Axis(int(n)) for n in shape), places, stencil)
    for k, (n, _) in enumerate(grid.axes):
        outermost = [[0, n - 1] if other == k else [middle] for other, middle in enumerate(centre)]
        for ends in ((), *itertools.product(ENDS, ENDS)):
            grid = replace(grid, axes=(*grid.axes[:k], Axis(n, ends), *grid.axes[k + 1 :]))
            if grid.rebuilds(matrix, *outermost):
                break
        else:
            return None
    return grid if grid.rebuilds(matrix, *map(range, shape)) else None
