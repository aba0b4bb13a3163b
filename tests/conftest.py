import os
from pathlib import Path

from hypothesis import settings

os.environ["SDELIB_PROGRESS"] = "0"
os.environ.pop("MPLBACKEND", None)  # nbval's kernels must draw inline.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")
os.environ["SDELIB_BOOK_DATA"] = str(Path(__file__).parent / "notebooks" / "data")
