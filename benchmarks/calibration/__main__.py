"""Runs the calibration study alone."""

from .study import main

if __name__ == "__main__":
    main()
