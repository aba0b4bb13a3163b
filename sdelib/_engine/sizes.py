"""The three numbers of components at which the engine changes what it does."""

SMALL = 100
"""Up to here, dense linear algebra costs less than any transform, and no more than a few pilot paths."""
LARGE = 2048
"""Beyond so many components, a block of pilot paths takes seconds if they are coupled, so a path or two must do."""
LARGEST_DENSE = 4096
"""Up to here, a dense matrix may stand in where nothing else serves. It then takes minutes, and two gigabytes."""
