"""Runs the calibration study alone; or with the argument "walls", only its problems that have them."""

import sys

from .study import at_walls, main

if __name__ == "__main__":
    if sys.argv[1:] != ["walls"]:
        main()
    at_walls()
