"""Comparisons with other libraries. Run them with ``python3 run.py bench``."""
