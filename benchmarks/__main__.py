"""`python -m benchmarks [TOPIC...]` prints every figure in the docs. All of them take about an hour."""

import importlib
import sys

TOPICS = ("accuracy", "speed", "search", "calibration", "readers", "simulator", "live", "ppp")

for topic in sys.argv[1:] or TOPICS:
    if topic not in TOPICS:
        sys.exit(f"{topic} is none of {', '.join(TOPICS)}")
    print(f"\n# {topic}\n", flush=True)
    importlib.import_module(f"benchmarks.{topic}").main()
