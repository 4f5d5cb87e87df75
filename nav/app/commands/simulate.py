"""`lanefix simulate`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter


def simulate(
    scenario: str,
    /,
    *,
    output: Annotated[Path, Parameter(name=["--output", "-o"])],
    seed: int | None = None,
    duration: float | None = None,
    changes: Annotated[tuple[str, ...], Parameter(name="--set", negative=())] = (),
) -> None:
    """Write a simulated drive folder with its truth.

    Parameters
    ----------
    scenario
        A TOML file, or one of demo, open-sky, city, canyon, towers, long-baseline, outage, lane-keeping and random.
    output
        The folder to write.
    seed
        Draws another route, sky and errors. For `random`, another vehicle, receiver and street too.
    duration
        In seconds.
    changes
        KEY=VALUE of the scenario, such as imu.grade=consumer. Repeatable.
    """
    from nav.replay.settings import parse_assignments
    from nav.simulation import load_scenario, write_drive

    given = {key: value for key, value in (("seed", seed), ("duration_s", duration)) if value is not None}
    loaded = load_scenario(scenario, given | parse_assignments(changes))
    write_drive(loaded, output)
    kind = "raw observations" if loaded.gnss == "raw" else "GNSS positions"
    print(f"{output}: {loaded.duration_s:g} s of simulated {loaded.imu.grade} IMU and {kind}, with reference.csv")
