"""What Jupyter Book loads, as _config.yml says. It puts this checkout before any other that is installed."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from book.builder.site import setup as setup
