import numpy as np
import pytest

from sensors import formats, geodesy, time
from sensors.errors import InputError

START_MS = 1_700_000_000_000


def rows(kind, offset_ms, values):
    return [f"{kind},{START_MS + ms},{ms * 10**6 + 123},{values(ms)}" for ms in range(offset_ms, 1000, 10)]


@pytest.mark.parametrize("marks", [",.", ";,"])
def test_the_accelerometer_is_read_at_the_gyroscopes_times(tmp_path, marks):
    lines = rows("UncalAccel", 0, lambda ms: f"{ms},0,9.8,1,1,1") + rows("Accel", 0, lambda ms: "5,5,5")
    lines += [*rows("UncalGyro", 4, lambda ms: "0.1,0.2,0.3,1,1,1")[:-1], "UncalGyro,1700000000994,99"]
    (tmp_path / "log").write_text("\n".join(lines).translate(str.maketrans(",.", marks)))
    log = formats.read(tmp_path / "log")
    milliseconds = np.arange(4, 990, 10)
    np.testing.assert_allclose(log.imu.accel_mps2[:, 0], milliseconds)
    np.testing.assert_array_equal(log.imu.time_ns, time.from_unix((START_MS + milliseconds) * 10**6))
    assert [(note.count, note.place) for note in log.notes] == [(1, "line 300")]


def test_one_sensor_is_not_enough(tmp_path):
    (tmp_path / "log").write_text("\n".join(rows("Accel", 0, lambda ms: "0,0,9.8")))
    with pytest.raises(InputError, match="no gyroscope rows"):
        formats.read(tmp_path / "log")


def test_a_real_log(data):
    log = formats.read(data / "formats/imu/pixel6_gnsslogger.txt")
    assert (len(log.imu), len(log.solutions)) == (10, 94)
    np.testing.assert_array_equal(log.imu.gyro_radps[0], [0.36483926, -0.033750303, 0.05467244])
    lat, lon, height = geodesy.to_geodetic(log.solutions.position_ecef_m[0])
    assert [*np.degrees([lat, lon]), height] == pytest.approx([37.4265079783, -122.1737079613, 23.672965], abs=1e-6)
    assert len(formats.read(data / "formats/imu/all_sensors.txt").imu) == 1
