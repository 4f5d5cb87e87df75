import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nav.fusion.settings import NavigatorSettings
from nav.replay import settings_page
from nav.replay.settings import LogFile, Settings, drive_tables, load_settings, parse_assignments
from sensors.errors import InputError

ROOT = Path(__file__).parents[3]


def write(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)
    return path


def test_later_wins(tmp_path):
    first = write(
        tmp_path / "a.toml", "[output]\nrate_hz = 1\nlag_s = 1\n[imu]\ntime_offset_s = 1\n[wheel]\nscale = 1.1"
    )
    second = write(
        tmp_path / "b.toml", "output.lag_s = 2\nimu.time_offset_s = 2\nwheel.scale = 1.2\npoints.a = [1, 2, 3]"
    )
    write(tmp_path / "drive.toml", "imu.time_offset_s = 3\nwheel.scale = 1.3\npoints.b = [4, 5, 6]")
    found = load_settings(tmp_path, [first, second], {"wheel.scale": 1.4})
    assert (found.output.rate_hz, found.output.lag_s, found.imu.time_offset_s, found.wheel.scale) == (1, 2, 3, 1.4)
    assert found.points == {"a": (1, 2, 3), "b": (4, 5, 6)}
    assert isinstance(found, NavigatorSettings)
    assert load_settings(tmp_path, overrides=["imu.time_offset_s=auto"]).imu.time_offset_s is None


def test_an_alternative_replaces_the_earlier_one(tmp_path):
    write(tmp_path / "drive.toml", 'imu.axes = "right,forward,up"\ngnss.rover = "rover.obs"')
    found = load_settings(tmp_path, overrides=["imu.mount_deg=0,0,90", "gnss.solution=a.pos"])
    assert (found.imu.axes, found.imu.mount_deg, found.gnss.rover) == (None, (0, 0, 90), None)


def test_a_faulty_alternative_is_blamed_and_not_the_one_it_replaced(tmp_path):
    write(tmp_path / "drive.toml", "imu.mount_deg = [0, 0, 90]")
    with pytest.raises(InputError, match=r"^settings, imu\.axes: "):
        load_settings(tmp_path, overrides=["imu.axes=x,y,z"])


def test_a_file_may_state_its_version(tmp_path):
    write(tmp_path / "drive.toml", "version = 1\nwheel.scale = 1.3")
    assert load_settings(tmp_path).wheel.scale == 1.3


def test_the_tables_of_a_drive_keep_paths_relative_and_plug_ins_out(tmp_path):
    write(tmp_path / "drive.toml", "gnss.solution = 'a.pos'\ngnss.base = '../b.obs'\nimu.time_offset_s = 1")
    given = {"gnss.rover": [{"path": tmp_path / "r*.obs", "week": 9}], "imu.time_offset_s": "auto", "aids": "a.py:A"}
    gnss = {"base": "../b.obs", "rover": [{"path": "r*.obs", "week": 9}]}
    assert drive_tables(tmp_path, given) == {"version": 1, "gnss": gnss}


def test_a_misspelt_change_is_named():
    with pytest.raises(InputError, match=r"output\.lag: no such setting"):
        Settings().changed({"output.lag": 1})


def test_set_takes_toml_or_plain_text():
    texts = ["a=1.5", "b = all", "c=[1, 2]", "d=1,2", "e=right,forward,up", "f={path='x=y'}", "g=true"]
    expected = [1.5, "all", [1, 2], [1, 2], "right,forward,up", {"path": "x=y"}, True]
    assert list(parse_assignments(texts).values()) == expected
    with pytest.raises(InputError, match="KEY=VALUE"):
        parse_assignments(["output.lag_s"])


def test_paths_are_relative_to_their_file(tmp_path):
    text = "gnss.base = ['a', {path = 'b', week = 2300}]\ngnss.products = 'sp3'\nambiguity.tests = 'ratio,mine.py:Test'"
    config = write(tmp_path / "configs/a.toml", text)
    found = load_settings(configs=[config], overrides={"imu.file": "imu.csv"})
    assert found.gnss.base == (LogFile(path=config.parent / "a"), LogFile(path=config.parent / "b", week=2300))
    assert found.gnss.products == (config.parent / "sp3",)
    assert found.ambiguity.tests == ("ratio", f"{config.parent / 'mine.py'}:Test")
    assert found.imu.file[0].path == Path("imu.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[imu]\ntime_offset = 1", "imu.time_offset: no such setting; the nearest is imu.time_offset_s"),
        ("[imu]\nlever_arm_m = [0, 0, 0]", "the nearest is gnss.lever_arm_m"),
        ("[vehicel]\nkind = 'car'", "the nearest is vehicle.kind"),
        ("version = 2\nnew_key = 1", "version: has version 2 of the format, and this lanefix reads 1"),
        ("output.lag_s = 'soon'", "output.lag_s: should be a valid number, or should be 'all' (got 'soon')"),
        ("vehicle = 'car'", "vehicle: is a table of settings"),
        ("vehicle.kind = 'boat'", "vehicle.kind: should be 'car' or 'free' (got 'boat')"),
        ("gnss.lever_arm_m = [1, 2]", "gnss.lever_arm_m: has too few values"),
        ("imu.time_offset_s = nan", "imu.time_offset_s: should be a finite number"),
        ("imu.axes = 'up,up,up'", "imu"),
        ("imu.axes = 'right,forward,up'\nimu.mount_deg = [0, 0, 0]", "not both"),
        ("imu.file = {path = 'a', topik = 'b'}", "imu.file: 'topik' is none of path, topic"),
        ("gnss.solution = ''", "gnss.solution: is empty"),
        ("imu.file = {topic = 'b'}", "imu.file: path is missing"),
        ("output.point = 'roof'", "output.point is 'roof'"),
        ('imu.file = "C:\\Users\\imu.csv"', "single quotes"),
        ("ambiguity.search = 'mine.py:Search'", "ambiguity.search: a drive's own folder may not name a plug-in"),
        ("ambiguity.tests = 'ratio, mine.py:Test, chi-square'", "may not name a plug-in"),
        ("aids = ['mine.py:Aid']", "may not name a plug-in"),
    ],
)
def test_faults_name_the_file_and_the_key(tmp_path, text, message):
    write(tmp_path / "drive.toml", text)
    with pytest.raises(InputError, match=rf"drive\.toml.*{re.escape(message)}"):
        load_settings(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "Drive.TOML").write_bytes("# 7° off\r\n[imu]\r\nfile = 'logs\\imu.csv'\r\n".encode(encoding))
    assert load_settings(tmp_path).imu.file[0].path == tmp_path / "logs/imu.csv"


def test_resolved_settings_load_again(tmp_path):
    resolved = load_settings(overrides={"imu.file": tmp_path / "imu.csv", "points.roof": (1, 2, 3)})
    assert load_settings(overrides=resolved.model_dump(mode="json")) == resolved != Settings()


def test_the_euroc_template():
    found = load_settings(configs=[ROOT / "datasets/euroc.toml"])
    assert (found.imu.file[0].path, found.vehicle.kind) == (ROOT / "datasets/mav0/imu0/data.csv", "free")


def test_the_page_of_settings_is_current():
    page = settings_page.page()
    assert "| `imu.time_offset_s` | number | auto | Added to the IMU's time tags to give GPS time. |" in page
    assert (ROOT / "docs/settings.md").read_text("utf-8") == page, (
        "run: python -m nav.replay.settings_page > docs/settings.md"
    )


def test_any_value_under_any_key_gives_settings_or_a_message():
    keys = [
        *re.findall(r"(?m)^\| `([\w.]+)` \|", settings_page.page()),
        "imu",
        "points.a",
        "points.a.b",
        "imu.file.path",
    ]
    scalars = (
        st.none()
        | st.booleans()
        | st.integers()
        | st.floats()
        | st.sampled_from(["", "auto", "a.py:B", "~x", "\0", "a,b"])
    )
    values = st.recursive(
        scalars,
        lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["path", "week", ""]), inner),
        max_leaves=4,
    )

    @settings(max_examples=200, derandomize=True, deadline=None, database=None)
    @given(st.dictionaries(st.sampled_from(keys), values, max_size=2))
    def check(overrides):
        try:
            assert isinstance(load_settings(overrides=overrides), Settings)
        except InputError as error:
            assert error.source == "settings"

    check()
