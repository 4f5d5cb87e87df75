from dataclasses import replace

import numpy as np
import pytest

from nav.gnss.precise import PreciseModel
from nav.ppp import PppSettings, errors_enu_m, fixing, float_days, make_products, solve_station
from nav.ppp.comparison import reference_at
from nav.simulation import SimulatedNetwork
from sensors import geodesy
from sensors.errors import InputError
from sensors.formats.products import combine_products
from sensors.products import COORDINATE, Grid, Method
from sensors.signals import CARRIER_HZ, LIGHT_MPS
from sensors.time import DAY, SECOND


def test_fcb_and_irc_agree_on_40_stations_and_find_the_true_integers():
    world = SimulatedNetwork(40, interval_s=300)
    sites = [world.station(index) for index in range(40)]
    days, found = [float_days(site.observations, world.products)[0] for site in sites], []
    truth = np.array([site.position_ecef_m for site in sites])
    floating = errors_enu_m(np.array([day.position_ecef_m for day in days]), truth).std(axis=0)
    for method in (Method.FCB, Method.IRC):
        products = combine_products([world.products, make_products(days, world.products, method)])
        solutions = [solve_station(site.observations, products) for site in sites]
        arcs = [solution.arcs for solution in solutions]
        wrong, fixed = world.wrong_integers(zip(sites, arcs, strict=True))
        assert wrong == 0 and fixed > 0.85 * sum(map(len, arcs))
        found.append(np.concatenate([solution.positions["position_ecef_m"] for solution in solutions]))
        assert errors_enu_m(found[-1], truth).std(axis=0)[0] < floating[0]
    assert (np.sqrt(np.mean(errors_enu_m(*found) ** 2, axis=0)) < [0.0013, 0.0008, 0.002]).all()
    off = products.wide_lanes["cycles"] - world.wide_lane_cycles
    assert np.abs(fixing.fraction(off - off[0])).max() < 0.05
    arcs[7]["narrow_integer"][np.flatnonzero(np.isfinite(arcs[7]["narrow_integer"]))[5]] += 1
    assert world.wrong_integers(zip(sites, arcs, strict=True))[0] == 1


@pytest.fixture(scope="module")
def site():
    world = SimulatedNetwork(9, hours=3)
    site = world.station(2)
    return site.observations, world.products, site.position_ecef_m


def changed(observations):
    """A copy, with each row's epoch and the satellites that are in view throughout."""
    rows = observations.rows.copy()
    epoch = np.repeat(np.arange(len(observations)), np.diff(observations.starts))
    return (
        replace(observations, rows=rows),
        rows,
        epoch,
        np.flatnonzero(np.bincount(rows["satellite"]) == 2 * len(observations)),
    )


def miss_m(solution, truth):
    return np.linalg.norm(solution.positions["position_ecef_m"] - truth, axis=1)


@pytest.mark.parametrize("kinematic", [False, True])
@pytest.mark.parametrize("cycles", [(1, 1), (9, 7), (4, 3), (77, 60), (-1, 0)])
def test_an_unflagged_slip_starts_a_new_arc(site, cycles, kinematic):
    observations, rows, epoch, steady = changed(site[0])
    after = (rows["satellite"] == steady[0]) & (epoch >= 200)
    rows["phase_cycles"][after] += np.take(cycles, rows["signal"][after] // 256 - 1)
    solution = solve_station(observations, site[1], PppSettings(kinematic=kinematic))
    starts = solution.arcs["start_ns"][solution.arcs["satellite"] == steady[0]]
    assert starts.tolist() == observations.time_ns[[0, 200]].tolist()
    assert np.median(miss_m(solution, site[2])) < (0.06 if kinematic else 0.025)


def test_outliers_clock_jumps_and_a_wrong_header_cost_nothing(site):
    observations, rows, epoch, steady = changed(site[0])
    rows["code_m"][epoch >= 100] += LIGHT_MPS / 1000
    rows["code_m"][(rows["satellite"] == steady[0]) & (epoch == 50)] += 5000
    rows["phase_cycles"][(rows["satellite"] == steady[1]) & (epoch == 250)] += 0.7
    observations = replace(observations, station=replace(observations.station, position_ecef_m=(0.0, 0.0, 0.0)))
    # A code that steps alone leaves the tags a millisecond off, unless they step with it.
    observations = replace(observations, time_ns=observations.time_ns + (np.arange(len(observations)) >= 100) * 10**6)
    solution, clean = solve_station(observations, site[1]), solve_station(*site[:2])
    assert miss_m(solution, clean.positions["position_ecef_m"]) < 0.005
    assert any("millisecond" in note.text for note in solution.notes)


def test_a_moving_antenna_is_followed(site):
    observations, rows, _, _ = changed(site[0])
    angle = np.arange(len(observations)) / 20
    path = site[2] + 300 * np.c_[np.sin(angle), np.cos(angle), 0.1 * np.sin(angle)] @ geodesy.ned_from_ecef(site[2])
    clock_s = PreciseModel(site[1], observations.station).correct(observations, site[2]).receiver_clock_s
    here, there = (
        PreciseModel(site[1], observations.station).correct(observations, p, clock_s) for p in (site[2], path)
    )
    rows["code_m"] += here.code_m - there.code_m
    rows["phase_cycles"] += (here.phase_m - there.phase_m) * CARRIER_HZ[0, rows["signal"] // 256] / LIGHT_MPS
    assert np.median(miss_m(solve_station(observations, site[1], PppSettings(kinematic=True)), path)) < 0.05
    with pytest.raises(InputError, match="did it move"):
        float_days(observations, site[1])
    with pytest.raises(InputError, match="ask for a kinematic solution"):
        solve_station(observations, site[1])


def test_whatever_is_missing_is_reported(site):
    observations, products, _ = site
    gone = changed(observations)[3][:2]
    clocks = replace(
        products.clocks, values=np.where(products.clocks.satellites == gone[0], np.nan, products.clocks.values)
    )
    antennas = tuple(antenna for antenna in products.antennas if antenna.satellite not in (None, gone[1]))
    text = "\n".join(map(str, solve_station(observations, replace(products, clocks=clocks, antennas=antennas)).notes))
    assert f"no clock: G{gone[0]:02d}" in text and f"no antenna calibration: G{gone[1]:02d}" in text
    assert all(words in text for words in ("SIMULATED NONE has no calibration", "BLQ", "ERP", "no phase biases"))


def test_no_group_of_integers_reaches_across_two_spans(site):
    arcs = solve_station(*site[:2], PppSettings(span_s=3600)).arcs
    hours = arcs["start_ns"] // (3600 * SECOND)
    assert len(set(hours)) == 3 and len(set(zip(arcs["group"], hours, strict=True))) == len(set(arcs["group"]))


def test_products_of_another_day_are_refused_with_both_dates(site):
    with pytest.raises(InputError, match=r"2024-03-08.*2024-03-05"):
        solve_station(replace(site[0], time_ns=site[0].time_ns + 3 * DAY), site[1])
    with pytest.raises(InputError, match="SP3"):
        solve_station(site[0], replace(site[1], orbits=Grid()))


def test_epochs_beyond_the_products_are_not_blamed_on_satellites(site):
    observations, products, _ = site
    clocks = replace(products.clocks, time_ns=products.clocks.time_ns[:241], values=products.clocks.values[:241])
    notes = [n for n in solve_station(observations, replace(products, clocks=clocks)).notes if "clock" in n.text][:-1]
    text = "left out epochs beyond the clocks, which span 2024-03-05 00:00 to 2024-03-05 02:00"
    assert [(note.text, note.count, note.place) for note in notes] == [(text, 119, "2024-03-05 02:00:30")]


@pytest.mark.parametrize("copies", [1, 2])
def test_one_station_is_no_network(site, copies):
    with pytest.raises(InputError, match="two or more"):
        make_products(float_days(*site[:2]) * copies, site[1], Method.FCB)


@pytest.mark.parametrize(
    ("source", "name"),
    [("zeck0440.16d.gz", "ZECK"), ("ESBC00DNK_R_20201770000_01D_30S_MO.crx", "ESBC"), ("logs/rover2.ubx", "ROVER2")],
)
def test_a_log_without_a_marker_is_named_after_its_file(site, source, name):
    unnamed = replace(site[0][:60], station=replace(site[0].station, marker=""))
    assert solve_station(unnamed, site[1], source=source).station == name


def test_a_helmert_fit_takes_out_shift_rotation_and_scale():
    places = geodesy.to_ecef(np.random.default_rng(1).uniform(-1.5, 1.5, (8, 3)) * (1, 2, 100))
    moved = (1 + 3e-9) * places @ geodesy.from_euler([2e-9, -1e-9, 4e-9]) + (0.02, -0.01, 0.03)
    assert (
        np.abs(errors_enu_m(moved, places, helmert=True)).max()
        < 1e-6
        < 0.02
        < np.abs(errors_enu_m(moved, places)).max()
    )


def test_a_reference_moves_with_its_velocity_from_the_piece_that_holds():
    rows = np.array(
        [("ABCD", 10 * DAY, (1, 0, 0), (1e-6, 0, 0)), ("ABCD", 20 * DAY, (5, 0, 0), (1e-6, 0, 0))], COORDINATE
    )
    assert reference_at(rows, "ABCD", 19 * DAY)[0][0] == pytest.approx(1 + 9e-6 * DAY / SECOND)
    assert np.isnan(reference_at(rows, "EFGH", 0)[0]).all()
