import gzip
import struct
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from nav.replay.drive import open_drive
from sensors import formats, geodesy, time
from sensors.errors import InputError
from sensors.records import Status
from sensors.time import SECOND, Clock

START = 1_700_000_000 * SECOND
OWN_TYPES = {
    "rtcm_msgs/msg/Message": "std_msgs/Header header\nuint8[] message",
    "ublox_msgs/msg/RxmRAWXMeas": "float64 pr\nfloat64 cp\nfloat32 doppler\nuint8[4] ids\nuint16 lock\nuint8[6] flags",
    "ublox_msgs/msg/RxmRAWX": "float64 tow\nuint16 week\nint8 leap\nuint8[5] flags\nRxmRAWXMeas[] meas",
    "ublox_msgs/msg/RxmSFRBX": "uint8[8] ids\nuint32[] dwrd",
}


def build(store, kind, values, prefix=""):
    """A message of zeros, but for the dotted fields in `values`."""
    fields = {}
    for name, (node, detail) in store.fielddefs[kind][1]:
        if node == Nodetype.NAME:
            fields[name] = build(store, detail, values, f"{prefix}{name}.")
        elif node == Nodetype.BASE:
            fields[name] = values.get(prefix + name, "" if detail[0] == "string" else 0)
        elif detail[0][0] == Nodetype.NAME:
            fields[name] = [build(store, detail[0][1], item) for item in values[name]]
        else:
            fields[name] = np.array(values.get(prefix + name, [0] * detail[1]), detail[0][1][0])
    return store.types[kind](**fields)


def write_bag(folder, container, messages, compress=False):
    """`messages` are topic, type, time and values. Returns the file."""
    store = get_typestore(Stores.ROS1_NOETIC if container == "bag" else Stores.ROS2_HUMBLE)
    for kind, text in OWN_TYPES.items():
        store.register(get_types_from_msg(text, kind))
    if container == "bag":
        writer, encode = rosbag1.Writer(folder / "drive.bag"), store.serialize_ros1
    else:
        plugin = rosbag2.StoragePlugin.MCAP if container == "mcap" else rosbag2.StoragePlugin.SQLITE3
        writer, encode = rosbag2.Writer(folder / "drive", version=8, storage_plugin=plugin), store.serialize_cdr
        if compress:
            writer.set_compression(rosbag2.CompressionMode.MESSAGE, rosbag2.CompressionFormat.ZSTD)
    with writer:
        connections = {}
        for topic, kind, tag, values in messages:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            stamp = {"header.stamp.sec": tag // SECOND, "header.stamp.nanosec": tag % SECOND}
            writer.write(connections[topic], tag + 5_000_000, encode(build(store, kind, stamp | values), kind))
    return next(folder.rglob(f"*.{container}"))


def drive_messages(imu_topics=("/imu",)):
    for i in range(20):
        tag = START + i * 10_000_000
        for topic in imu_topics:
            yield topic, "sensor_msgs/msg/Imu", tag, {"angular_velocity.z": i / 10, "linear_acceleration.z": 9.8}
        yield "/vehicle/speed", "geometry_msgs/msg/TwistStamped", tag, {"twist.linear.x": i}
        yield "/cmd_vel", "geometry_msgs/msg/Twist", tag, {"linear.x": 99}
    for i, (status, variance) in enumerate([(2, 1e-4), (2, 0.04), (0, 4.0), (-1, 4.0)]):
        covariance = [variance, 0, variance / 2, 0, 2 * variance, 0, variance / 2, 0, 3 * variance]
        fix = {"latitude": 35.0, "longitude": 139.0, "altitude": 40.0, "status.status": status}
        fix |= {"position_covariance": covariance, "position_covariance_type": 3}
        yield "/fix", "sensor_msgs/msg/NavSatFix", START + i * SECOND, fix


@pytest.mark.parametrize(("container", "compress"), [("bag", False), ("db3", False), ("db3", True), ("mcap", False)])
def test_each_container_as_a_drive(tmp_path, container, compress):
    write_bag(tmp_path, container, drive_messages(), compress)
    drive = open_drive(tmp_path)
    np.testing.assert_array_equal(drive.imu.time_ns, time.from_unix(START + np.arange(20) * 10_000_000))
    np.testing.assert_array_equal(drive.imu.gyro_radps[:, 2], np.arange(20) / 10)
    np.testing.assert_array_equal(drive.wheel.speed_mps, np.arange(20))
    assert drive.solutions.status.tolist() == [Status.FIXED, Status.FLOAT, Status.CODE]
    np.testing.assert_allclose(drive.solutions.position_cov_ned_m2[2], [[8, 0, 0], [0, 4, -2], [0, -2, 12]])
    assert geodesy.to_geodetic(drive.solutions.position_ecef_m[0])[2] == pytest.approx(40)
    assert any("without a fix" in note.text for note in drive.notes)


def test_several_candidate_topics_are_listed(tmp_path):
    path = write_bag(tmp_path, "mcap", drive_messages(("/imu/front", "/imu/rear")))
    with pytest.raises(InputError, match=r"several topics hold IMU samples: /imu/front.*/imu/rear"):
        open_drive(tmp_path)
    drive = open_drive(tmp_path, {"imu.file": {"path": path.parent, "topic": "/imu/rear"}})
    assert (len(drive.imu), len(drive.wheel), len(drive.solutions)) == (20, 20, 3)
    with pytest.raises(InputError, match=r"has no topic /imu/left; it offers .*/imu/front"):
        formats.read(path, topic="/imu/left")


def test_a_packed_bag_under_any_name(tmp_path):
    (tmp_path / "log").write_bytes(gzip.compress(write_bag(tmp_path, "bag", drive_messages()).read_bytes()))
    assert len(formats.read(tmp_path / "log").imu) == 20


def ublox_messages(stream):
    at = 0
    while (at := stream.find(b"\xb5\x62", at)) >= 0 and at + 6 < len(stream):
        kind, size = struct.unpack_from("<2sH", stream, at + 2)
        payload, at = stream[at + 6 : at + 6 + size], at + 8 + size
        if kind == b"\x02\x15" and len(payload) == size:
            meas = [
                {"pr": pr, "cp": cp, "doppler": doppler, "ids": list(ids), "lock": lock, "flags": list(flags)}
                for pr, cp, doppler, ids, lock, flags in struct.iter_unpack("<ddf4sH6s", payload[16:])
            ]
            head = dict(zip(("tow", "week", "leap"), struct.unpack_from("<dHb", payload), strict=True))
            yield (
                "/u/rxmraw",
                "ublox_msgs/msg/RxmRAWX",
                START + at,
                head | {"flags": list(payload[11:16]), "meas": meas},
            )
        elif kind == b"\x02\x13" and len(payload) == size:
            words = {"ids": list(payload[:8]), "dwrd": np.frombuffer(payload[8:], "<u4")}
            yield "/u/rxmsfrb", "ublox_msgs/msg/RxmSFRBX", START + at, words


def without_definitions(path):
    """As ROS 2 Humble records it."""
    import sqlite3

    database = sqlite3.connect(path)
    database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version = 3")
    database.close()
    return path


@pytest.mark.parametrize("container", ["bag", "db3"])
def test_ublox_topics_read_as_the_receivers_own_log(data, tmp_path, container):
    source = data / "formats/ubx/pygpsdata_testobsnavdata.log"
    path = write_bag(tmp_path, container, ublox_messages(source.read_bytes()))
    found, expected = formats.read(without_definitions(path) if container == "db3" else path), formats.read(source)
    np.testing.assert_array_equal(found.observations.time_ns, expected.observations.time_ns)
    for name in expected.observations.rows.dtype.names:
        np.testing.assert_array_equal(found.observations.rows[name], expected.observations.rows[name])
    assert len(found.ephemerides or ()) == len(expected.ephemerides or ())


def test_an_rtcm_topic_takes_its_week_from_the_recording(data, tmp_path):
    stream = (data / "formats/rtcm3/GMSD7_20121014.rtcm3").read_bytes()[:3000]
    recorded = 1_350_172_800 * SECOND
    pieces = [{"message": list(stream[at : at + 500])} for at in range(0, len(stream), 500)]
    path = write_bag(
        tmp_path, "db3", [("/rtcm", "rtcm_msgs/msg/Message", recorded + i, p) for i, p in enumerate(pieces)]
    )
    found = formats.read(without_definitions(path)).observations
    assert found.clock == Clock.GPS
    assert abs(found.time_ns[0] - time.from_unix(recorded)) < time.DAY


def test_real_bags(data):
    folder = data / "formats/rosbag"
    log = formats.read(folder / "test1.bag")
    assert (len(log.imu), len(log.wheel), len(log.solutions)) == (11865, 3952, 989)
    assert log.imu.time_ns[0] == time.from_unix(1432235497_988949113)
    for name in ("novatel_bestpos.bag", "novatel_bestpos.db3"):
        lat, lon, _ = geodesy.to_geodetic(formats.read(folder / name).solutions.position_ecef_m[0])
        assert np.degrees([lat, lon]) == pytest.approx([51.150438, -114.030685], abs=1e-5)
    assert any("lack gravity" in note.text for note in formats.read(folder / "novatel_ins2.bag").notes)


@pytest.mark.parametrize("container", ["bag", "db3", "mcap"])
def test_damage_gives_records_or_a_message(tmp_path, container):
    whole = write_bag(tmp_path, container, drive_messages()).read_bytes()

    @settings(max_examples=12, derandomize=True, deadline=None, database=None)
    @given(st.integers(20, len(whole)), st.binary(min_size=1, max_size=8), st.booleans())
    def check(at, junk, cut):
        (tmp_path / "damaged").write_bytes(whole[:at] + junk + (b"" if cut else whole[at + len(junk) :]))
        with suppress(InputError):
            log = formats.read(tmp_path / "damaged")
            assert log.imu is None or np.isfinite(log.imu.gyro_radps).all()
            assert log.solutions is None or np.isfinite(log.solutions.position_ecef_m).all()

    check()
