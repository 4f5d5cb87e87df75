"""Accuracy and honesty on the shared drives and on random simulated ones, by the independent judge."""

import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

import nav
from benchmarks import judge, peers
from nav.simulation import load_scenario, random_scenario, write_drive

TRACK = {
    "Distance within 0.5 m %": ("distance_within_50cm_pct", 1),
    "Fixed %": ("fixed_pct", 1),
    "Wrong of fixed %": ("wrong_of_fixed_pct", 2),
    "Median error m": ("flat_median_m", 3),
    "Inside 99 % ellipse %": ("inside_99pct_ellipse_pct", 1),
    "Median sigma m": ("sigma_median_m", 3),
    "Above HPL %": ("hpl_exceeded_pct", 2),
    "HPL under 0.5 m %": ("hpl_under_50cm_pct", 1),
}
BY_EPOCH = {"Epochs within 0.5 m %": ("epochs_within_50cm_pct", 1)} | dict(list(TRACK.items())[1:])
COLD_START = BY_EPOCH | {"Worst error m": ("flat_max_m", 1)}
OUTAGE = {
    "Outages": ("outages", 0),
    "RMS of worst m": ("rms_of_worst_m", 2),
    "Median error m": ("flat_median_m", 3),
    "Median sigma m": ("sigma_median_m", 3),
    "Inside 99 % ellipse %": ("inside_99pct_ellipse_pct", 1),
    "Above HPL %": ("hpl_exceeded_pct", 2),
    "HPL in sigmas": ("hpl_over_sigma_median", 1),
}
SETUPS: dict[str, dict[str, object]] = {
    "default": {},
    "`--lag 10`": {"output.lag_s": 10},
    "`--lag all`": {"output.lag_s": "all"},
    "`--estimator loose`": {"estimator": "loose"},
    "`--no-imu`": {"imu.enabled": False},
}


def table(columns: dict[str, tuple[str, int]], rows: Iterable[tuple[str, str, judge.Figures]]) -> None:
    print("\n| Drive | Run |", " | ".join(columns), "|\n" + "|---" * (len(columns) + 2) + "|")
    for drive, setup, figures in rows:
        cells = (f"{figures[key]:.{digits}f}" if key in figures else "" for key, digits in columns.values())
        print(f"| {drive} | {setup} |", " | ".join(cells), "|", flush=True)


def cities() -> Iterable[tuple[str, str, judge.Figures]]:
    for name in ("city", "canyon", "towers"):
        folder = judge.DRIVES / name
        yield from ((name, setup, judge.track(folder, settings)) for setup, settings in SETUPS.items())
        with tempfile.TemporaryDirectory() as scratch:
            yield name, "RTKLIB", judge.score().track(folder, peers.rtklib(folder, Path(scratch))[0])


def cold_starts() -> Iterable[tuple[str, str, judge.Figures]]:
    for name in ("city", "canyon", "towers"):
        starts = [judge.cold_start(name, start_s) for start_s in range(15, 830, 25)]
        yield name, f"mean of {len(starts)}", mean(starts) | {"flat_max_m": max(s["flat_max_m"] for s in starts)}


def mean(results: list[judge.Figures]) -> judge.Figures:
    return pd.DataFrame(results).mean().to_dict()


def others() -> Iterable[tuple[str, str, judge.Figures]]:
    for name in ("carpark", "carpark-gaps"):
        for setup in ("default", "`--estimator loose`", "`--no-imu`"):
            yield name, setup, judge.track(judge.DRIVES / name, SETUPS[setup])
    yield "carpark", "base every 30 s", judge.slow_base("carpark")
    for name in ("roof", "wettzell", "gsi-2005", "forest", "tokyo-a", "boulder"):
        yield name, "default", judge.track(judge.DRIVES / name)


def outages() -> Iterable[tuple[str, str, judge.Figures]]:
    for name, wheel in (("tokyo-a", False), ("tokyo-a", True), ("boulder", False)):
        for setup in ("default", "`--lag all`"):
            yield name + ", wheel" * wheel, setup, judge.outages(name, wheel, SETUPS[setup])


def simulated(seeds: range = range(201, 221)) -> Iterable[tuple[str, str, judge.Figures]]:
    found: dict[str, list[judge.Figures]] = {"default": [], "`--lag all`": []}
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            write_drive(random_scenario(seed), folder)
            for setup, results in found.items():
                results.append(judge.track(Path(folder), SETUPS[setup]))
    for setup, results in found.items():
        yield f"mean of {len(seeds)}", setup, mean(results)
    yield "the worst of them", "default", min(found["default"], key=lambda r: r["distance_within_50cm_pct"])
    with tempfile.TemporaryDirectory() as folder:
        write_drive(load_scenario("long-baseline"), folder)
        yield "50 km baseline", "`--no-imu`", judge.track(Path(folder), SETUPS["`--no-imu`"])


def main() -> None:
    table(TRACK, cities())
    table(COLD_START, cold_starts())
    table(BY_EPOCH, others())
    stop = nav.run(judge.DRIVES / "tokyo-a").trajectory.query("365385 <= tow_s <= 365460")
    print(f"\ntokyo-a's stop: the output moves {np.linalg.norm(np.ptp(judge.score().ecef(stop), axis=0)):.2f} m")
    table(OUTAGE, outages())
    table(TRACK, simulated())


if __name__ == "__main__":
    main()
