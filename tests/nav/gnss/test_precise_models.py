from dataclasses import replace

import numpy as np
import pytest

from nav.gnss import antennas, gmf, tides, yaw
from nav.gnss.biases import SatelliteBiases
from nav.gnss.precise import PreciseModel
from nav.gnss.precise_orbits import PreciseClocks, PreciseOrbits
from nav.simulation import SimulatedNetwork
from sensors import geodesy
from sensors.formats.products import read_product
from sensors.products import ALWAYS, LANE_BIAS, POLE, SIGNAL_BIAS, Antenna, Grid, Method, Pattern, Products
from sensors.signals import CARRIER_HZ, LIGHT_MPS, signal_id
from sensors.time import DAY, SECOND, from_calendar, from_utc, to_calendar


def row(*values):
    return np.array([values])


def test_gmf_and_gpt_give_the_iers_test_values():
    def at(height_m):
        place = row(0.6708665767, -1.393397187, height_m)
        return gmf.climate(np.array([from_calendar(2009, 8, 12)]), place, gmf.fields(place))

    mappings = gmf.mappings(at(844.715), np.cos([1.278564131]))
    assert np.ravel(mappings) == pytest.approx([3.425245519339139, 3.449589116182419], abs=1e-10)
    assert at(812.546).pressure_hpa == pytest.approx([918.0710638757364], abs=1e-8)


def test_the_solid_tide_gives_the_iers_test_value():
    sun, moon = (
        row(137859926952.015, 54228127881.435, 23509422341.696),
        row(-179996231.92, -312468450.13, -169288918.59),
    )
    time_ns = np.array([from_utc(from_calendar(2009, 4, 13))])
    found = tides.solid_tide_m(time_ns, row(4075578.385, 931852.890, 4801570.154), sun, moon)
    assert found[0] == pytest.approx([0.07700420, 0.06304056, 0.05516568], abs=5e-5)


def test_the_tides_agree_with_rtklib(data):
    import pyrtklib as rtk

    def array(values):
        result = rtk.Arr1Ddouble(len(values))
        for index, value in enumerate(values):
            result[index] = value
        return result

    table = read_product(data / "ppp/common/stations_FES2004.blq.gz").loading["SAVO"]
    place = np.array([4870283.7410, -3864605.3471, -1418872.4150])
    loading = array(np.vstack([table[:3], np.degrees(table[3:])]).T.ravel())
    utc_ns = from_calendar(2020, 6, 25) + np.arange(8) * DAY // 8  # the 18.6-year terms, which RTKLIB lacks, are small
    theirs = {1: [], 2: []}
    for time_ns in utc_ns:
        time = rtk.epoch2time(array(to_calendar(time_ns).timetuple()[:6]))
        for option, found in theirs.items():
            rtk.tidedisp(time, array(place), option, rtk.erp_t(), loading, moved := array([0, 0, 0]))
            found.append([moved[axis] for axis in range(3)])
    time_ns = from_utc(utc_ns)
    solid = tides.solid_tide_m(time_ns, np.tile(place, (8, 1)), *tides.sun_and_moon(time_ns))
    ocean = tides.ocean_loading_ned_m(time_ns, table) @ geodesy.ned_from_ecef(place)
    assert np.abs(solid - theirs[1]).max() < 0.004 and np.abs(solid).max() > 0.1
    assert np.abs(ocean - theirs[2]).max() < 0.002 and np.abs(ocean).max() > 0.015


def test_the_ground_sinks_where_the_pole_has_come_nearer():
    time_ns = np.array([from_calendar(2025, 1, 1)])
    pole = np.array([(0, np.radians((0.055 + 0.001677 * 25 + 0.2) / 3600), np.radians(0.407 / 3600), 0)], POLE)
    assert tides.pole_tide_ned_m(time_ns, row(np.pi / 4, 0, 0), pole)[0] == pytest.approx([0, 0, 0.0066], abs=2e-5)


def test_orbits_between_epochs_match_those_that_were_left_out(data):
    grid = read_product(data / "ppp/osb-2021-210/WUM0MGXRAP_20212100000_01D_01M_ORB.SP3.gz").orbits
    orbits = PreciseOrbits(Grid(grid.time_ns[::15], grid.satellites, grid.values[::15]))
    epoch, column = np.mgrid[7:1425:10, :30].reshape(2, -1)
    position, velocity = orbits.at(grid.time_ns, epoch, grid.satellites[column])
    error = np.linalg.norm(position - grid.values[epoch, column], axis=1)
    assert np.median(error) < 0.001 and error.max() < 0.03
    speed = np.linalg.norm(velocity, axis=1)
    assert speed.min() > 3700 and speed.max() < 4050
    assert np.isnan(orbits.at(grid.time_ns, np.array([1430, 5]), np.array([1, 99]))[0]).all()


def test_clocks_bridge_short_gaps_alone():
    clocks = PreciseClocks(
        Grid(np.array([0, 30, 60, 9000]) * SECOND, np.array([5]), row(1, np.nan, 3, 4).T / LIGHT_MPS)
    )
    offset, _, variance, step = clocks.at(np.array([0, 30, 100, -5]) * SECOND, np.full(4, 5))
    assert offset[:2] == pytest.approx([1, 2]) and np.isnan(offset[2:]).all()
    assert variance[0] == 0 < variance[1] and step[1] == 60


@pytest.mark.parametrize("midnight", [False, True])
@pytest.mark.parametrize(("steering", "limit_dps"), [("GPS_IIR", 0.2), ("GPS_IIF", 0.11), ("GALILEO_FOC", 0.203)])
def test_no_turn_is_faster_than_the_satellite_can_yaw(steering, limit_dps, midnight):
    rate = 1.24e-4 if "GALILEO" in steering else 1.46e-4
    past, ones = rate * np.arange(-6000, 6000, 10), np.ones(1200, int)
    beta = np.radians(1.2) * ones
    turn, known = yaw.turn_angle(beta, past, ones * midnight > 0, rate * ones, yaw.Steering[steering] * ones)
    ideal = np.arctan2(np.sin(past), np.tan(beta))
    assert (
        known.all() and np.degrees(np.diff(turn)).max() / 10 < limit_dps * 1.01 < np.degrees(np.diff(ideal)).max() / 10
    )
    assert turn[[0, -1]] == pytest.approx(ideal[[0, -1]])


def test_a_turn_that_may_go_either_way_is_not_known():
    past, ones = np.radians([-20, 0, 20]), np.ones(3, int)
    known = yaw.turn_angle(np.radians(0.3) * ones, past, ones < 0, 1.46e-4 * ones, yaw.Steering.GPS_IIR * ones)[1]
    assert known.tolist() == [True, False, True]


def test_wind_up_counts_whole_turns_across_calls():
    wind_up, frame, found = yaw.WindUp(), np.eye(3)[None], []
    for angle in np.linspace(0, 4 * np.pi, 17):
        axes = geodesy.from_euler([0, 0, angle]).T[None]
        found += [wind_up.cycles(np.array([3]), row(0.0, 0, -1), axes, frame)[0]]
    assert np.abs(np.array(found) - found[0]) == pytest.approx(np.linspace(0, 2, 17))


def test_a_receiver_antenna_by_name_band_and_direction():
    grid = np.array([[0, 0.004], [0, 0.008], [0, 0.004]])  # north, south and north again
    patterns = {
        (0, band): Pattern(np.array([0.01, 0, up]), np.radians([0, 90]), grid) for band, up in ((1, 0.09), (2, 0.12))
    }
    known = [Antenna("CHOKE           NONE", patterns)]
    antenna, notes = antennas.find_receiver_antenna(known, "CHOKE           SCIS", "a.obs")
    assert antenna is known[0] and "radome SCIS" in notes[0].text
    assert "no calibration" in antennas.find_receiver_antenna(known, "PATCH", "a.obs")[1][0].text
    towards = np.array([[0, 0, -1], [0, 0, -1], [1, 0, 0], [-1, 0, 0], [0, 1.0, 0]])
    found = antennas.receiver_range_m(antenna, [1, 201, 1, 1, 1], [1, 5, 1, 1, 1], towards)
    assert found == pytest.approx([-0.09, -0.12, -0.006, 0.018, 0.006])


def test_lane_biases_become_signal_biases_that_give_them_back():
    narrow = [(1, 0, 900 * SECOND, 0.45), (1, 900 * SECOND, 1800 * SECOND, -0.53), (2, 0, 1800 * SECOND, 0.0)]
    narrow += [(s, t * SECOND, (t + 900) * SECOND, 0.1) for s in (3, 4) for t in (0, 900)]
    lanes = {"wide_lanes": np.array([(1, 0, DAY, 0.3)], LANE_BIAS), "narrow_lanes": np.array(narrow, LANE_BIAS)}
    biases = SatelliteBiases(Products(method=Method.FCB, **lanes), 0, DAY)
    f1, f2 = CARRIER_HZ[0, 1:3]
    for seconds, expected in ((100, 0.45), (1000, 0.47)):  # without the wrap
        first, second = biases.at(
            np.full(2, seconds * SECOND), np.array([1, 1]), np.array([256 + 67, 512 + 87])
        ).phase_m
        assert (first * f1 - second * f2) / LIGHT_MPS == pytest.approx(0.3)
        assert (f1**2 * first - f2**2 * second) / (f1 - f2) / LIGHT_MPS == pytest.approx(expected)


def test_differential_and_absolute_code_biases_say_the_same():
    true = {"1W": 2.0, "2W": 3.5, "1C": 2.4, "2L": 3.3, "5Q": 1.0}
    pairs = ("1C", "1W"), ("1W", "2W"), ("2W", "2L"), ("1C", "5Q")
    absolute = [(1, *ALWAYS, False, signal_id(name), 0, value) for name, value in true.items()]
    relative = [(1, *ALWAYS, False, signal_id(a), signal_id(b), true[a] - true[b]) for a, b in pairs]
    squares = (CARRIER_HZ[0, 1] / CARRIER_HZ[0]) ** 2 - 1
    for rows in (absolute, relative):
        signals = np.array([*map(signal_id, true), signal_id("5X")])
        found = SatelliteBiases(Products(biases=np.array(rows, SIGNAL_BIAS)), 0, DAY).at(
            0 * signals, 0 * signals + 1, signals
        )
        assert found.code_m[:5] == pytest.approx([0, 0, 0.4, -0.2, -1 - 1.5 * squares[5] / squares[2]])
        assert np.isnan(found.code_m[5])


def test_the_model_gives_the_same_in_pieces_and_its_derivatives_are_right():
    world = SimulatedNetwork(1, hours=0.2)
    site = world.station(0)
    data, place, clock = site.observations, site.position_ecef_m, np.zeros(len(site.observations))

    def model():
        return PreciseModel(world.products, data.station)

    whole, stepwise = model().correct(data, place), model()
    pieces = [stepwise.correct(data[k : k + 1], place).phase_m for k in range(len(data))]
    np.testing.assert_allclose(np.concatenate(pieces), whole.phase_m, rtol=0, atol=1e-6)
    step = np.array([0.3, -0.2, 0.1])
    moved = model().correct(data, place + step).code_m - whole.code_m
    np.testing.assert_allclose(moved, whole.towards_ecef @ step, atol=1e-3)
    now, later = (model().correct(replace(data, time_ns=data.time_ns + ns), place, clock) for ns in (10**7, 2 * 10**7))
    np.testing.assert_allclose((now.code_m - later.code_m) * 100, now.rate_mps, atol=0.005)
