"""Comparisons with other libraries, and with known answers. Run them with ``python3 run.py bench``."""
