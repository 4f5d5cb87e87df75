"""A user's way through the commands: plug in, record, save, evaluate, replay."""

import json

import numpy as np
import pandas as pd
import pytest

import nav
from nav import evaluation
from nav.ambiguity import AmbiguitySettings, Resolver, load_attempts
from nav.app.commands.evaluate import evaluate
from nav.simulation import load_scenario, simulate

PLUGINS = """
from nav.ambiguity import Verdict, mlambda

class Exact:
    def search(self, problem):
        return mlambda(problem.floats, problem.covariance)[0]

class NoL5:
    def check(self, problem, solution, candidates, prior):
        return Verdict(len(problem), 0, True, problem.bands != 5)
"""


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drive")
    simulate(load_scenario("open-sky", {"duration_s": 30, "rover.rate_hz": 1})).write(folder)
    return folder


def test_plugins_act_and_attempts_are_judged_and_replayed(drive, tmp_path, capsys):
    mine, out = tmp_path / "mine.py", tmp_path / "out"
    mine.write_text(PLUGINS)
    ambiguity = {"search": f"{mine}:Exact", "tests": ["ratio", f"{mine}:NoL5"], "recorded_tests": "all"}
    output = {"save_problems": True, "point": "imu"}
    nav.run(drive, {"ambiguity": ambiguity | {"mode": "continuous"}, "output": output}).write(out)

    evaluate(out, drive, json=True, attempts=tmp_path / "judged.csv", curves=tmp_path / "curves.csv")
    figures, judged = json.loads(capsys.readouterr().out), pd.read_csv(tmp_path / "judged.csv")
    assert figures["accepted_right"] >= 20
    assert figures["accepted_wrong"] == 0
    assert figures["time_to_fix_max_s"] < 5
    assert {"NoL5", "ransac", "three-phases"} <= set(pd.read_csv(tmp_path / "curves.csv").test)

    stored, resolver = load_attempts(out / "problems.npz"), Resolver(AmbiguitySettings(tests="ratio"))
    assert any((one.problem.bands == 5).any() for one in stored)
    assert not any(one.accepted[one.problem.bands == 5].any() for one in stored)
    np.testing.assert_allclose([resolver.resolve(one.problem).ratio for one in stored], judged.ratio_statistic, 1e-3)


@pytest.mark.parametrize("search", ["chen", "lms", "bootstrapping"])
@pytest.mark.parametrize("strategy", ["batch", "cascade"])
def test_each_search_fixes_an_open_sky(drive, search, strategy):
    settings = {"ambiguity.search": search, "ambiguity.strategy": strategy, "imu.enabled": False}
    figures = evaluation.evaluate(nav.run(drive, settings).trajectory, drive / "reference.csv").figures
    assert figures["fixed_pct"] > 80
    assert figures["wrong_fixes"] == 0


def test_late_corrections_store_each_attempt_once(drive, tmp_path):
    opened = nav.open_drive(drive)
    settings = {"imu": {"enabled": False}, "ambiguity": {"mode": "continuous"}, "output": {"save_problems": True}}
    navigator = nav.Navigator(nav.NavigatorSettings(**settings))
    navigator.push(opened.ephemerides, opened.rover[:1], base=opened.base[:1])
    for epoch in range(1, 6):
        navigator.push(opened.rover[epoch : epoch + 1])
        navigator.push(base=opened.base[epoch : epoch + 1])
    journal = navigator._engine.journal
    journal.problems.save(tmp_path / "problems.npz")
    stored = [one.time_ns for one in load_attempts(tmp_path / "problems.npz")]
    assert stored == [time_ns for time_ns, _ in journal.attempts]
    assert len(set(stored)) == 6
