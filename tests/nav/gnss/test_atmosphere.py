import numpy as np
import pyrtklib as rtk
import pytest

from nav.gnss import atmosphere
from sensors.time import from_calendar, from_week


def doubles(*values):
    array = rtk.Arr1Ddouble(len(values))
    for k, value in enumerate(values):
        array[k] = value
    return array


def test_models_match_rtklib():
    low, high = [0, -1.5, -3.1, 0, 0, 0.06], [604800, 1.5, 3.1, 4000, 6.28, 1.57]
    for k, (tow, lat, lon, height, azimuth, elevation) in enumerate(
        np.random.default_rng(1).uniform(low, high, (200, 6))
    ):
        time, place, look = rtk.gpst2time(2200 + k, tow), doubles(lat, lon, height), doubles(azimuth, elevation)
        delay = atmosphere.klobuchar_m(atmosphere.DEFAULT_KLOBUCHAR, tow, lat, lon, azimuth, elevation)
        assert delay == pytest.approx(rtk.ionmodel(time, doubles(*[0.0] * 8), place, look), abs=1e-6)
        assert atmosphere.obliquity(elevation) == pytest.approx(rtk.ionmapf(doubles(lat, lon, 0), look), rel=1e-3)
        zenith = rtk.tropmodel(time, place, doubles(0, np.pi / 2), 0.7)
        assert sum(atmosphere.zenith_delays_m(lat, height)) == pytest.approx(zenith, abs=1e-6)
        wet = doubles(0.0)
        hydrostatic = rtk.tropmapf(time, place, look, wet)
        day = atmosphere.day_of_year(int(from_week(2200 + k, tow)))
        assert atmosphere.niell(day, lat, height, elevation) == pytest.approx((hydrostatic, wet[0]), rel=1e-4)


def test_day_of_year():
    for year in range(1999, 2040):
        assert atmosphere.day_of_year(from_calendar(year, 2, 1)) == pytest.approx(32, abs=1)


@pytest.mark.parametrize("height", [-6.4e6, 2e7])
def test_a_wild_first_position_gives_finite_delays(height):
    assert np.isfinite([atmosphere.zenith_delays_m(0.0, height), atmosphere.niell(1.0, 0.0, height, -0.5)]).all()
