"""Every figure in the docs. `python -m benchmarks` runs them all; LANEFIX_SHARED names the data, as for the tests."""

import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
SHARED = Path(os.environ.get("LANEFIX_SHARED", Path(__file__).resolve().parents[2] / "shared"))
