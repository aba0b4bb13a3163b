"""Executes the notebooks and builds the HTML. Its entry point is run.py."""
