"""`lanefix network`."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter


def network(
    *observations: Path,
    products: Annotated[list[Path], Parameter(consume_multiple=True, negative=())],
    method: Literal["fcb", "irc"],
    output: Annotated[Path, Parameter(name=["--output", "-o"])],
    systems: str | None = None,
    changes: Annotated[tuple[str, ...], Parameter(name="--set", negative=())] = (),
    workers: int | None = None,
    scheduler: str | None = None,
) -> None:
    """Make bias and clock products from many stations. Give them to `ppp` after the products that made them.

    Parameters
    ----------
    observations
        Observation files of stations at rest, or folders of RINEX files.
    products
        Files or folders with orbits, clocks, antennas and the rest, as for `ppp`.
    method
        fcb writes fractional-cycle biases to network.fcb; irc writes integer-recovery clocks to network.clk.
    output
        The folder for that file and summary.json.
    systems
        Constellations by letter. By default GE: GPS and Galileo.
    changes
        KEY=VALUE of the settings, such as mask_deg=10. Repeatable.
    workers
        The number of local processes. By default, one for each core.
    scheduler
        The address of a Dask scheduler. Its workers need lanefix and the observation files.
    """
    from nav.app import stations
    from nav.ppp import float_days, make_products
    from sensors.formats import fcb, rinex_clock
    from sensors.products import Method
    from sensors.signals import satellite_name

    session = stations.Session.open(observations, products, stations.load_settings({"systems": systems}, changes))
    days = [day for station in session.solve(float_days, workers, scheduler) for day in station]
    session.warn(note for day in days for note in day.notes)
    made = make_products(days, session.products, Method(method), session.settings)
    session.warn(made.notes)
    path = output / ("network.fcb" if method == "fcb" else "network.clk")
    (fcb if method == "fcb" else rinex_clock).write(path, made)
    satellites = sorted({satellite_name(satellite) for satellite in made.wide_lanes["satellite"]})
    solved = [{"station": day.station, "float_ecef_m": day.position_ecef_m.round(4).tolist()} for day in days]
    session.write_summary(output / "summary.json", {"method": method, "satellites": satellites, "stations": solved})
    count = len({day.station for day in days})
    print(f"{path}: {len(satellites)} satellites from {count} stations, {len(session.left_out)} files left out")
