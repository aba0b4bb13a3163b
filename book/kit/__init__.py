"""The experiments and figures that the notebooks call."""
