"""Seeded records and small files for the tests of the receiver formats."""

from dataclasses import replace

import numpy as np

from sensors.ephemerides import GLONASS, KEPLER, Ephemerides
from sensors.geodesy import to_ecef
from sensors.records import OBSERVATION, Observations, Solutions, Station
from sensors.signals import LIGHT_MPS, frequency_hz, satellite_id, satellite_name, signal_id, signal_name
from sensors.time import SECOND, WEEK

START_NS = 2320 * WEEK + 115_200 * SECOND  # 2024-06-24 08:00:00
SIGNALS = {"G": "1C 2L 5Q", "R": "1C 2C", "E": "1C 5Q 7Q", "C": "2I 6I 7I", "J": "1C 2L"}
SATELLITES = ["G03", "G17", "G32", "R05", "R24", "E01", "E36", "C02", "C21", "C60", "J03"]
STATION = Station(
    "BASE", "MAKE MODEL", "TRM59800.00     SCIS", (-3959400.6, 3385704.5, 3667523.1), (0.0, 0.0, 1.5), {105: 1, 124: -7}
)


def observations(seed=0, epochs=6, start_ns=START_NS):
    """Every signal at every second, with gaps in single values, slips and half-cycle flags."""
    random = np.random.default_rng(seed)
    names = sorted((satellite_id(s), signal_id(signal)) for s in SATELLITES for signal in SIGNALS[s[0]].split())
    rows = np.zeros((epochs, len(names)), OBSERVATION)
    rows["satellite"], rows["signal"] = np.array(names).T
    channels = [STATION.glonass_channels.get(satellite, 0) for satellite, _ in names]
    per_metre = frequency_hz(rows["satellite"], rows["signal"] >> 8, channels) / LIGHT_MPS
    rate = random.uniform(-800, 800, 700)[rows["satellite"]]
    distance = random.uniform(2e7, 4e7, 700)[rows["satellite"]] + rate * np.arange(epochs)[:, None]
    rows["code_m"] = np.round(distance + random.normal(0, 2, rows.shape), 3)
    rows["phase_cycles"] = np.round((distance + random.uniform(-50, 50, len(names))) * per_metre, 3)
    rows["doppler_hz"], rows["cn0_dbhz"] = np.round(-rate * per_metre, 3), random.integers(20, 55, rows.shape)
    rows["lock"] = random.choice(4, rows.shape, p=[0.85, 0.05, 0.05, 0.05])
    lost = random.random(rows.shape) < 0.05
    rows["phase_cycles"][lost], rows["lock"][lost] = np.nan, 0
    rows["lock"][1:][lost[:-1] & ~lost[1:]] |= 1
    time = start_ns + SECOND * np.arange(epochs)
    return Observations(time, len(names) * np.arange(epochs + 1), rows.ravel(), STATION)


def ephemerides(seed=0):
    random = np.random.default_rng(seed)
    names = [name for name in SATELLITES if name[0] != "R"]
    kepler = np.zeros(len(names), KEPLER)
    kepler["satellite"] = [satellite_id(name) for name in names]
    galileo, beidou = (kepler["satellite"] // 100 == system for system in (2, 3))
    kepler["toe_ns"] = kepler["toc_ns"] = START_NS + 14 * SECOND * beidou
    kepler["issue"], kepler["source"][galileo] = random.integers(1, 32, len(names)), [0x205, 0x102]
    kepler["accuracy_m"], kepler["health"][1] = np.where(galileo, 3.12, 2.8), 63
    for fields, limit in SIZES.items():
        for name in fields.split():
            kepler[name] = random.uniform(-limit, limit, kepler[name].shape)
    kepler["group_delay_s"][~beidou & (kepler["source"] != 0x205), 1] = 0
    kepler["sqrt_a"], kepler["e"] = random.uniform(5000, 6500, len(names)), random.uniform(0, 0.08, len(names))
    glonass = np.zeros(2, GLONASS)
    glonass["satellite"], glonass["channel"], glonass["toe_ns"] = [105, 124], [1, -7], START_NS + 918 * SECOND
    glonass["clock_s"], glonass["clock_rate"] = random.uniform(-1e-3, 1e-3, 2), 2.0**-39
    glonass["position_m"] = random.uniform(1.1e7, 2e7, (2, 3)) * [1, -1, 1]
    glonass["velocity_mps"], glonass["acceleration_mps2"] = random.uniform(-3e3, 3e3, (2, 3)), -1000 * 2.0**-29
    return Ephemerides(kepler, glonass, np.array([1.1e-8, 2.2e-8, -6e-8, -1.2e-7, 96260, 131100, -65540, -589800]))


SIZES = {
    "i0 omega0 omega m0": 3.1,
    "delta_n omega_dot": 1e-8,
    "idot": 1e-9,
    "cuc cus cic cis": 5e-5,
    "crc crs": 900,
    "af0": 9e-4,
    "af1": 1e-9,
    "group_delay_s": 4e-8,
}


def solutions(seed=0, count=8, start_ns=START_NS):
    random = np.random.default_rng(seed)
    position = to_ecef(random.uniform([-1.5, -3.1, -100], [1.5, 3.1, 4000], (count, 3)))
    roots = random.uniform(-0.5, 0.5, (2, count, 3, 3)) + np.eye(3)
    position_cov, velocity_cov = roots @ roots.swapaxes(-1, -2)
    return Solutions(
        start_ns + SECOND // 5 * np.arange(count),
        position,
        position_cov,
        random.uniform(-30, 30, (count, 3)),
        velocity_cov,
        np.arange(count) % 4,
        random.integers(4, 40, count).astype(float),
        np.full(count, 2.0),
    )


def row(found, epoch, satellite, signal):
    rows = found.epoch(epoch)
    (match,) = rows[(rows["satellite"] == satellite_id(satellite)) & (rows["signal"] == signal_id(signal))]
    return match


def by_name(found):
    """The rows by millisecond, satellite and signal."""
    times = np.repeat((found.time_ns + 500_000) // 1_000_000, np.diff(found.starts)).tolist()
    keys = zip(
        times,
        map(satellite_name, found.rows["satellite"].tolist()),
        map(signal_name, found.rows["signal"].tolist()),
        strict=True,
    )
    return dict(zip(keys, found.rows, strict=True))


def in_order(found):
    epochs = np.repeat(np.arange(len(found)), np.diff(found.starts))
    return replace(found, rows=found.rows[np.lexsort((found.rows["signal"], found.rows["satellite"], epochs))])


def assert_same_observations(found, wanted, tolerance=1e-6):
    found, wanted = in_order(found), in_order(wanted)
    np.testing.assert_array_equal(found.time_ns, wanted.time_ns)
    np.testing.assert_array_equal(found.starts, wanted.starts)
    for name in OBSERVATION.names:
        np.testing.assert_allclose(found.rows[name], wanted.rows[name], rtol=0, atol=tolerance, err_msg=name)


def assert_same_table(found, wanted, rtol=1e-11, quantised=False):
    """`quantised` allows the rounding of a broadcast message, which is below a ten-thousandth or so of each range."""
    steps = {name: limit * 2e-4 for fields, limit in SIZES.items() for name in fields.split()}
    steps |= dict.fromkeys(["i0", "omega0", "omega", "m0", "e", "af0", "clock_s"], 1e-9)
    steps |= {"sqrt_a": 1e-6, "group_delay_s": 3e-10, "position_m": 0.25, "velocity_mps": 5e-4}
    assert len(found) == len(wanted)
    for name in wanted.dtype.names:
        if wanted[name].dtype.kind == "i":
            np.testing.assert_array_equal(found[name], wanted[name], err_msg=name)
        else:
            np.testing.assert_allclose(found[name], wanted[name], rtol, quantised * steps.get(name, 0), err_msg=name)


def header(version, *lines, system="M", kind="OBSERVATION DATA"):
    """Each line is "text|LABEL"."""
    lines = [f"{version:9.2f}{'':11}{kind:20}{system}|RINEX VERSION / TYPE", *lines, "|END OF HEADER"]
    return labelled(*lines)


def labelled(*lines):
    return "".join("{:60}{}\n".format(*line.split("|")) for line in lines)


def fields(*values):
    """Of a RINEX record: a value, None, or a value and its loss-of-lock digit."""
    pairs = [value if isinstance(value, tuple) else (value, " ") for value in values]
    return "".join(" " * 16 if value is None else f"{value:14.3f}{lock} " for value, lock in pairs).rstrip() + "\n"
