import csv
import json

import numpy as np
import pytest

from nav.app.cli import main
from nav.simulation import SimulatedNetwork


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    folder = tmp_path_factory.mktemp("world")
    SimulatedNetwork(16, hours=12, interval_s=300).write(folder)
    return folder


def call(*words):
    return main([str(word) for word in words])


@pytest.mark.parametrize(("method", "name"), [("fcb", "network.fcb"), ("irc", "network.clk")])
def test_ppp_reads_back_what_network_writes(world, tmp_path, capsys, method, name):
    (bad := tmp_path / "bad.obs").write_text("not a log\n")
    products = "--products", world / "products"
    assert (
        call("network", world / "obs", bad, *products, "--method", method, "-o", tmp_path / "net", "--workers", 2) == 0
    )
    assert list(json.loads((tmp_path / "net/summary.json").read_text())["left_out"]) == [str(bad)]
    assert "bad.obs left out" in capsys.readouterr().err
    stations = sorted((world / "obs").iterdir())[4:9]
    options = "--reference", world / "reference.csv", "--helmert", "--span", "6h", "-o", tmp_path / "out"
    assert call("ppp", *stations, *products, tmp_path / "net" / name, *options) == 0
    assert "after a Helmert fit" in capsys.readouterr().out
    rows = list(csv.DictReader((tmp_path / "out/positions.csv").read_text().splitlines()))
    assert list(rows[0])[:7] == ["station", "week", "tow_s", "x_m", "y_m", "z_m", "status"]
    assert [(row["station"], row["week"], float(row["tow_s"])) for row in rows[:2]] == [
        ("S004", "2304", 172_800),
        ("S004", "2304", 194_400),
    ]
    assert [row["status"] for row in rows] == ["fixed"] * 10
    assert np.abs([float(row[f"error_{axis}_m"]) for row in rows for axis in "enu"]).max() < 0.02
    assert json.loads((tmp_path / "out/summary.json").read_text())["method"] == method


def test_a_dask_cluster_writes_the_same_products(world, tmp_path):
    from distributed import LocalCluster

    words = "network", world / "obs", "--products", world / "products", "--method", "fcb", "-o"
    options = {"n_workers": 1, "processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options, threads_per_worker=1) as cluster:
        assert call(*words, tmp_path / "there", "--scheduler", cluster.scheduler_address) == 0
    assert call(*words, tmp_path / "here", "--workers", 0) == 0
    assert (tmp_path / "there/network.fcb").read_bytes() == (tmp_path / "here/network.fcb").read_bytes()


def test_network_says_once_what_all_stations_lack_and_names_an_earlier_product(world, tmp_path, capsys):
    (tmp_path / "network.clk").write_text("earlier")
    words = "network", world / "obs", "--products", world / "products", "--method", "fcb", "-o", tmp_path
    assert call(*words, "--set", "span_s=3600") == 2
    assert "'span_s=3600' is not KEY=VALUE" in capsys.readouterr().err
    assert call(*words, "--workers", 0) == 0
    said = capsys.readouterr().err
    assert said.count("no ocean loading") == 1 and "S000.obs and 15 more: no ocean loading" in said
    assert "network.clk: is from an earlier run" in said
    notes = json.loads((tmp_path / "summary.json").read_text())["notes"]
    assert sum("no ocean loading" in note["text"] for note in notes) == 16


def test_a_bad_output_or_reference_is_refused_before_any_solving(world, tmp_path, capsys):
    (path := tmp_path / "places.csv").write_text("station,x_m,y_m,z_m\nS001,46.7,137.5,500\n")
    words = "ppp", world / "obs/S001.obs", "--products", world / "products"
    assert call(*words, "-o", path / "out") == 2
    assert capsys.readouterr().err == f"lanefix: {path}: is a file, and the output needs a folder\n"
    assert call(*words, "--reference", path, "-o", tmp_path / "out") == 2
    assert capsys.readouterr().err == f"lanefix: {path}, line 2: x_m, y_m and z_m are no ECEF place on Earth\n"


def test_kinematic_gives_a_row_for_each_epoch(world, tmp_path):
    assert (
        call("ppp", world / "obs/S005.obs", "--products", world / "products", "--kinematic", "--float", "-o", tmp_path)
        == 0
    )
    rows = list(csv.DictReader((tmp_path / "positions.csv").read_text().splitlines()))
    assert len(rows) == 144 and {(row["status"], row["error_e_m"]) for row in rows} == {("float", "")}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("obs/S001.obs --products products --span soon", "no length of time"),
        ("obs/S001.obs --products products --span 0h", "span_s"),
        ("obs/S001.obs --products products --set masks=3", "mask_deg"),
        ("obs/S001.obs --products products --systems ge", "G (GPS), E (Galileo), C (BeiDou) and J (QZSS) (got 'ge')"),
        ("obs/S001.obs --products products --workers -1", "--workers: must not be negative"),
        ("obs/S001.obs --products products --systems E", "two bands"),
        ("obs/S001.obs --products products --reference obs/S002.obs", "x_m"),
        ("obs/S001.obs --products products/clocks.clk", "SP3"),
        ("obs/S001.obs --products obs/S002.obs", "is no SP3"),
        ("obs/S001.obs --products obs", "holds no SP3"),
        ("products/orbits.sp3 --products products", "after --products"),
        ("absent.obs --products products", "no such file"),
        ("--products products obs/S001.obs", "before --products"),
    ],
)
def test_bad_input_gets_one_message_and_no_output(world, tmp_path, capsys, monkeypatch, words, message):
    monkeypatch.chdir(world)
    assert call("ppp", *words.split(), "-o", tmp_path / "out") == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()
