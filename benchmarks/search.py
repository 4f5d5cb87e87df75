"""The integer searches: MLAMBDA against RTKLIB's, then every search and strategy on two drives.

`python -m benchmarks.search peer` or `drives` runs one part.
"""

import itertools
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np

import nav
from benchmarks import SHARED
from nav.ambiguity import Resolver, mlambda, trials
from nav.ambiguity.settings import SEARCHES


class RtklibLambda:
    """RTKLIB's `lambda` for one problem, with its arrays converted beforehand."""

    def __init__(self, floats, covariance):
        import pyrtklib

        n = len(floats)
        arrays = [pyrtklib.Arr1Ddouble(size) for size in (n, n * n, 2 * n, 2)]
        for array, values in zip(arrays, (floats, covariance), strict=False):
            for index, value in enumerate(np.ravel(values).tolist()):
                array[index] = value
        self.function, self.arguments = getattr(pyrtklib, "lambda"), (n, 2, *arrays)

    def solve(self):
        """The two best vectors and their costs, or None where RTKLIB gives up."""
        if self.function(*self.arguments):
            return None
        n, _, _, _, integers, costs = self.arguments
        return np.rint([integers[index] for index in range(2 * n)]).reshape(2, n), np.array([costs[0], costs[1]])


def random_problem(random, dimension):
    """One epoch's floats and covariance: 5 mm phase, 0.5 m code, and as many bands as keep the sky realistic."""
    bands = 1 if dimension < 10 else 2 if dimension < 30 else 3
    sky = trials.random_sky(random, max(-(-dimension // bands), 3) + 1)
    problem = trials.observe(random, sky, 0.005, code_sigma_m=0.5, bands=bands).problem.subset(np.arange(dimension))
    return problem.floats.copy(), problem.covariance.copy()


def _microseconds(calls):
    start = time.process_time()
    for function, arguments in calls:
        function(*arguments)
    return (time.process_time() - start) / len(calls) * 1e6


def peer() -> None:
    print("| Ambiguities | Same two vectors | lanefix µs | RTKLIB µs | Ratio | RTKLIB from NumPy arrays µs |")
    print("|---|---|---|---|---|---|")
    random = np.random.default_rng(0)
    for dimension in (5, 10, 20, 30, 40, 60):
        problems = [random_problem(random, dimension) for _ in range(50)]
        peers = [RtklibLambda(*problem) for problem in problems]
        answers = [(mlambda(*problem), other.solve()) for problem, other in zip(problems, peers, strict=True)]
        same = sum(theirs is not None and np.array_equal(ours[0], theirs[0]) for ours, theirs in answers)
        calls = [(mlambda, problem) for problem in problems], [(other.function, other.arguments) for other in peers]
        ours, theirs = np.min([[_microseconds(side * 10) for side in calls] for _ in range(5)], axis=0)
        converted = _microseconds([(lambda *arrays: RtklibLambda(*arrays).solve(), problem) for problem in problems])
        times = f"{ours:.1f} | {theirs:.1f} | {ours / theirs:.2f} | {converted:.0f}"
        print(f"| {dimension} | {same} of {len(problems)} | {times} |")


def _run(folder, drive, settings):
    """The score of one run, and the CPU time of each of its searches with their tests."""
    times, resolve = [], Resolver.resolve

    def timed(*arguments, **options):
        start = time.thread_time()
        attempt = resolve(*arguments, **options)
        times.append(time.thread_time() - start)
        return attempt

    with mock.patch.object(Resolver, "resolve", timed), tempfile.TemporaryDirectory() as out:
        nav.run(drive, settings).write(out)
        command = [sys.executable, SHARED / "tools/score.py", "track", folder, Path(out, "trajectory.csv")]
        return json.loads(subprocess.run(command, capture_output=True, check=True).stdout), times


def drives(names=("carpark-gaps", "canyon")) -> None:
    from nav.replay.drive import open_drive

    for name in names:
        folder = SHARED / "data/drives" / name
        drive = open_drive(folder)
        print(f"\n{name}:\n\n| Search | Strategy | Fixed % | Wrong % | µs | No prior: fixed % | Wrong % | µs |")
        print("|---|---|---|---|---|---|---|---|")
        for search, strategy in itertools.product(SEARCHES, ("batch", "cascade")):
            cells = [search, strategy]
            for use_prior in (True, False):
                choices = {"ambiguity.search": search, "ambiguity.strategy": strategy, "ambiguity.use_prior": use_prior}
                score, times = _run(folder, drive, {"estimator": "loose", **choices})
                cells += [f"{score['fixed_pct']:.1f}", f"{score['wrong_of_fixed_pct']:.2f}"]
                cells.append(f"{1e6 * np.median(times):.0f}")
            print("|", " | ".join(cells), "|", flush=True)


def main() -> None:
    peer()
    drives()


if __name__ == "__main__":
    {"peer": peer, "drives": drives, "": main}["".join(sys.argv[1:2])]()
