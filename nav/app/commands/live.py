"""`lanefix live`."""

import gc
import signal
import threading
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from nav.app.commands.options import OUT, Changes, Configs, LaneMap, Stream
from nav.app.progress import announce_compiling, say, warn
from sensors.errors import InputError

if TYPE_CHECKING:
    from nav.replay.settings import Settings
    from sensors.streams.address import Address

_REPEATABLE = Parameter(allow_leading_hyphen=True, show_default=False)
_TWO_WAY = ("serial", "tcp", "listen")


def live(
    *,
    imu: Stream = None,
    wheel: Stream = None,
    rover: Stream = None,
    base: Stream = None,
    solution: Stream = None,
    inputs: Annotated[tuple[str, ...], Parameter(name="--input"), _REPEATABLE] = (),
    navigation: Annotated[tuple[Path, ...], _REPEATABLE] = (),
    outputs: Annotated[tuple[str, ...], OUT, _REPEATABLE] = (),
    nmea: Annotated[tuple[str, ...], _REPEATABLE] = (),
    lane_map: LaneMap = None,
    vehicle_width: float = 0.0,
    record: Path | None = None,
    rate: str | None = None,
    no_imu: bool = False,
    forward: bool = False,
    in_order: bool = False,
    once: bool = False,
    changes: Changes = (),
    configs: Configs = (),
) -> None:
    """Run on serial, TCP and NTRIP streams, until Ctrl-C.

    Parameters
    ----------
    imu
        The address of IMU samples, with or without wheel speed: CSV lines, JSON lines or UBX.
        An address is serial://DEVICE:BAUD, tcp://HOST:PORT, listen://HOST:PORT, udp://HOST:PORT, file://PATH or -.
        Without a host it is 127.0.0.1.
    wheel
        The address of wheel speed, on the IMU's clock.
    rover
        The address of the vehicle's raw observations: UBX, RTCM 3 or JSON lines.
    base
        The address of corrections: RTCM 3, UBX or JSON lines.
        A caster is ntrip://USER@HOST:PORT/MOUNT, with the password in LANEFIX_NTRIP_PASSWORD.
    solution
        The address of a receiver's positions, instead of --rover: UBX, NMEA, CSV lines or JSON lines.
    inputs
        An address of JSON lines of any type, as `replay` serves them. Repeatable.
    navigation
        A file of ephemerides to start with. Repeatable.
    outputs
        Where states go as JSON lines. Repeatable. By default, standard output.
    nmea
        Where states go as NMEA. Repeatable.
    lane_map
        A Lanelet2 or GeoJSON map. Each state then says where in its lane the vehicle is.
    vehicle_width
        In metres. `lane_fits` then leaves room for half of it.
    record
        A new folder that gets the input, as a drive for `run` and `replay`.
    rate
        States a second, or imu for one at each sample. By default 20.
    no_imu
        GNSS alone. Implied without --imu and --input.
    forward
        Send the corrections on to the receiver, for its own RTK.
    in_order
        Wait until every stream has reached a time before using it. Repeatable results, at the cost of latency.
    once
        Stop when every input has closed, instead of reconnecting.
    changes
        KEY=VALUE of any setting. Repeatable.
    configs
        A TOML file of settings, such as a drive.toml with the installation. Repeatable.
    """
    announce_compiling()
    from nav.app.live import messages
    from nav.app.live.feed import Feed
    from nav.app.live.recording import Recorder
    from nav.app.live.session import KINDS, Behaviour, Output, Session
    from nav.app.live.warming import warm_up
    from nav.lane import LaneTracker, read_map
    from nav.replay.settings import load_settings
    from sensors import formats
    from sensors.formats.json_lines import Measurement, split
    from sensors.streams.address import Address

    given = {"imu": imu, "wheel": wheel, "rover": rover, "base": base, "solution": solution}
    named = [*((option, text) for option, text in given.items() if text), *(("input", text) for text in inputs)]
    sources = [(option, Address.parse(text, f"--{option}")) for option, text in named]
    _check_sources(sources, forward)
    implied = [f"output.rate_hz={rate}"] * bool(rate) + ["imu.enabled=false"] * (no_imu or not (imu or inputs))
    settings = load_settings(None, configs, [*implied, *changes])

    as_nmea = partial(messages.as_nmea, geoid_m=settings.output.geoid_separation_m or 0.0)
    targets = [(Address.parse(text, "--out"), messages.as_json) for text in outputs or ["-"] * (not nmea)]
    sinks: list[Output] = [*targets, *((Address.parse(text, "--nmea"), as_nmea) for text in nmea)]
    read = [Path(address.path).resolve() for _, address in sources if address.scheme == "file"]
    for address, _ in sinks:
        if address.scheme == "file" and Path(address.path).resolve() in read:
            raise InputError(str(address), "is an input too, and would be overwritten")
    _check_settings(settings)
    first: list[Measurement] = []
    for path in navigation:
        if not (ephemerides := formats.read(path).ephemerides):
            raise InputError(path, "is given as --navigation, but holds no ephemerides")
        first += split("navigation", ephemerides)
    tracker = None
    if lane_map:
        lanes = read_map(lane_map)
        tracker = LaneTracker(lanes, vehicle_width_m=vehicle_width)
        for note in lanes.notes:
            warn(str(note))
    elif vehicle_width:
        raise InputError("--vehicle-width", "is of use only with --map")
    expected = {"imu": settings.imu.enabled, "gnss": True, "wheel": wheel and settings.imu.enabled, "base": base}
    feed = Feed(settings, [name for name, wanted in expected.items() if wanted], tracker, warn)

    with ExitStack() as stack:
        recorder = Recorder(record, settings) if record else None
        if recorder:
            stack.callback(recorder.close)
        session = Session(feed, sources, sinks, say, recorder, Behaviour(once, in_order, forward))
        warm_up(settings, {kind for option, _ in sources for kind in KINDS[option]})
        gc.collect()
        gc.freeze()  # a full collection of all that is loaded would stall the loop for a tenth of a second
        stack.callback(gc.unfreeze)
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                stack.callback(signal.signal, number, signal.signal(number, partial(_interrupt, session.stop)))
        session.run(first)
    say(f"sent {feed.sequence} states")


def _interrupt(stop: threading.Event, number: int, _: object) -> None:
    """A second signal ends the process at once, should a blocked output hold up the first."""
    stop.set()
    signal.signal(number, signal.SIG_DFL)


def _check_sources(sources: list[tuple[str, "Address"]], forward: bool) -> None:
    given = {option for option, _ in sources}
    if not given & {"rover", "solution", "input"}:
        raise InputError("live", "needs GNSS: give --rover, --solution or --input")
    if {"rover", "solution"} <= given:
        raise InputError("--solution", "cannot go with --rover: the same signals would count twice")
    if {"solution", "base"} <= given and not forward:
        raise InputError("--base", "is of use to --solution only with --forward, which sends it on to the receiver")
    if "wheel" in given and not given & {"imu", "input"}:
        raise InputError("--wheel", "is of use only with an IMU: give --imu")
    two_way = any(option in ("rover", "solution") and address.scheme in _TWO_WAY for option, address in sources)
    if forward and not ("base" in given and two_way):
        raise InputError("--forward", "needs --base, and a receiver on a serial port or TCP")


def _check_settings(settings: "Settings") -> None:
    if settings.output.lag_s != 0:
        raise InputError("output.lag_s", "must be 0 in a live run: record it, and smooth the recording with `run`")
    for key in ("diagnostics", "save_problems"):
        if getattr(settings.output, key):
            raise InputError(f"output.{key}", "a live run writes no tables: record it, and give the recording to `run`")
    if settings.gnss.products:
        warn("gnss.products: a live run uses no precise products or antenna calibrations")
    unknown = {
        "imu.axes (taken as forward,right,down)": settings.imu.axes or settings.imu.mount_deg,
        "imu.time_offset_s (taken as 0)": settings.imu.time_offset_s,
        "gnss.lever_arm_m (taken as 0)": settings.gnss.lever_arm_m,
    }
    if settings.imu.enabled and (missing := [key for key, value in unknown.items() if value is None]):
        warn(f"not stated: {', '.join(missing)}. `lanefix calibrate` finds the installation in a recording")
