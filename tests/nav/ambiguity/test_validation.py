import numpy as np
import pytest
from pydantic import ValidationError
from scipy.stats import chi2

from nav.ambiguity import AmbiguitySettings, Candidates, Prior, Problem, Resolver, Verdict, mlambda, trials
from nav.ambiguity import signal_tests as signal
from nav.ambiguity import vector_tests as vector
from nav.ambiguity.thresholds import chi_square_limit
from nav.replay.settings import load_settings
from sensors.errors import InputError

GEOMETRY_FREE = [signal.WideLane, signal.PhasePhase, signal.ExtraWideLane, signal.ThreePhases]
RESIDUAL = [vector.ChiSquare, *GEOMETRY_FREE, signal.LeaveOneOut, signal.Ransac]


def judge(test, problem, integers):
    rows = np.array([integers, integers + 1])
    return test.check(problem, problem.solution, Candidates(rows, problem.cost(rows)), None)


def epoch(seed=0, satellites=10, bands=3, phase_sigma_m=0.003, code_sigma_m=0.1, **more):
    random = np.random.default_rng(seed)
    sky = trials.random_sky(random, satellites)
    return trials.observe(random, sky, phase_sigma_m, code_sigma_m=code_sigma_m, bands=bands, **more)


def with_error(trial, satellite, cycles):
    return trial.integers + np.repeat(cycles, len(trial.integers) // len(cycles)) * (
        trial.problem.satellites == satellite
    )


@pytest.fixture(scope="module")
def clean():
    return [epoch(seed, satellites=8) for seed in range(300)]


@pytest.mark.parametrize("kind", RESIDUAL)
def test_false_alarms_keep_to_the_setting(kind, clean):
    rate = np.mean([not judge(kind(0.1), *trial).passed for trial in clean])
    # RANSAC may choose among its positions, so it stays well below the bound.
    assert (0 if kind is signal.Ransac else 0.04) <= rate < 0.14


@pytest.mark.parametrize("kind", RESIDUAL[1:])
def test_the_faulty_satellite_is_named(kind):
    trial = epoch()
    verdict = judge(kind(), trial.problem, with_error(trial, 4, (2, 0, 1)))
    assert verdict.passed is False
    assert verdict.statistic > verdict.threshold
    np.testing.assert_array_equal(verdict.subset, trial.problem.satellites != 4)


@pytest.mark.parametrize("kind", RESIDUAL[1:])
def test_a_faulty_reference_leaves_nothing(kind):
    problem, integers = epoch()
    verdict = judge(kind(), problem, integers + np.repeat((2, 0, 1), 9))
    assert not verdict.passed
    assert verdict.subset is None or not verdict.subset.any()


@pytest.mark.parametrize(("kind", "cycles"), [(signal.PhasePhase, (9, 7)), (signal.ThreePhases, (4, 3, 3))])
def test_geometry_sees_what_the_phases_are_blind_to(kind, cycles):
    trial = epoch(bands=len(cycles), phase_sigma_m=0.01)
    wrong = with_error(trial, 4, cycles)
    assert judge(kind(), trial.problem, wrong).passed
    assert not judge(signal.LeaveOneOut(), trial.problem, wrong).passed


@pytest.mark.parametrize(
    ("kind", "step", "sigma"), [(signal.WideLane, (1, 0, 0), 0.84), (signal.ExtraWideLane, (0, 1, 0), 0.151)]
)
def test_the_lanes_have_the_thesis_sigmas(kind, step, sigma):
    trial = epoch(satellites=2, phase_sigma_m=0.02, code_sigma_m=1.0)
    far, further = (judge(kind(), trial.problem, with_error(trial, 1, np.multiply(step, k))) for k in (50, 51))
    assert 1 / (further.statistic - far.statistic) == pytest.approx(sigma * np.sqrt(2), rel=0.01)


def test_missing_code_is_passed_over():
    problem, integers = epoch()
    problem.signals.code_m[0] = np.nan
    assert judge(signal.WideLane(), problem, integers).passed
    problem.signals.code_m[:] = np.nan
    assert judge(signal.WideLane(), problem, integers).passed is None
    assert judge(signal.PhasePhase(), problem, integers).passed


def test_the_vector_statistics():
    problem = Problem.from_float([0.2], [[0.01]], residual_sum=2.0, redundancy=3)
    attempt = Resolver(AmbiguitySettings(recorded_tests="all")).resolve(problem)
    expected = {"ratio": 16, "f-ratio": 11, "w-ratio": 3, "chi-square": 6, "success-rate": 5.733e-7, "ratio-ffr": 16}
    assert {name: attempt.verdicts[name].statistic for name in expected} == pytest.approx(expected, rel=1e-3)
    assert attempt.verdicts["chi-square"].threshold == pytest.approx(18.467, abs=1e-3)
    assert not attempt.verdicts["w-ratio"].passed
    assert attempt.fixed  # recorded tests do not act


def test_the_fixed_failure_ratio_keeps_its_rate():
    random, problem = np.random.default_rng(1), epoch(satellites=8, bands=1, phase_sigma_m=0.005, code_sigma_m=0.4)[0]
    threshold = judge(vector.FixedFailureRatio(0.005), problem, np.zeros(7, int)).threshold
    answers = [mlambda(a, problem.covariance) for a in random.multivariate_normal([0] * 7, problem.covariance, 20_000)]
    wrong = np.array([costs[1] / costs[0] for integers, costs in answers if integers[0].any()])
    assert len(wrong) > 1000  # without the test, ten times the rate and more
    assert 0.002 < np.sum(wrong > threshold) / 20_000 < 0.009


def test_only_a_prior_sees_an_error_that_mimics_a_position():
    problem, _ = epoch()
    assert Resolver().resolve(problem).fixed
    elsewhere = Prior([1.0, 0, 0], 0.0025 * np.eye(3))
    assert "chi-square" in Resolver().resolve(problem, elsewhere).reason
    assert Resolver(AmbiguitySettings(use_prior=False)).resolve(problem, elsewhere).fixed


def test_a_test_that_does_not_apply_fixes_nothing():
    attempt = Resolver(AmbiguitySettings(tests="three-phases")).resolve(epoch(bands=2).problem)
    assert attempt.reason == "no acting test applies"


def test_an_acting_test_may_accept_a_subset():
    problem, _ = epoch(phase_error_cycles=0.3 * (np.arange(30) == 2).reshape(3, 10))
    attempt = Resolver(AmbiguitySettings(tests="ratio,leave_one_out", ratio_threshold=1.5)).resolve(problem)
    np.testing.assert_array_equal(attempt.accepted, problem.satellites != 3)


@pytest.mark.parametrize(
    "values",
    [{"ratio_threshold": 1.0}, {"f_ratio_threshold": 0.5}, {"tests": ""}, {"tests": ["rato"]}, {"search": "x.py"}],
)
def test_settings_that_switch_validation_off_or_name_nothing_are_refused(values):
    with pytest.raises(ValidationError):
        AmbiguitySettings(**values)


PLUGINS = """\
import numpy as np
from nav.ambiguity import Verdict, mlambda

class Three:
    def search(self, problem):
        return mlambda(problem.floats, problem.covariance, count=3)

class OnlyL1:
    def check(self, problem, solution, candidates, prior):
        return Verdict(len(candidates.costs), 0, prior is not None, problem.bands == 1)

class Lonely:
    def search(self, problem):
        return np.rint(problem.floats)

class Broken:
    def check(self, problem, solution, candidates, prior):
        return 1 / 0

class Curt:
    def check(self, problem, solution, candidates, prior):
        return True
"""


@pytest.fixture
def mine(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGINS)
    return tmp_path / "mine.py"


def test_plugins_search_and_accept_a_subset(mine):
    problem, integers = epoch()
    settings = AmbiguitySettings(search=f"{mine}:Three", tests=["ratio", f"{mine}:OnlyL1"])
    attempt = Resolver(settings).resolve(problem, Prior.height(0.0, 1.0))
    np.testing.assert_array_equal(attempt.integers, integers)
    np.testing.assert_array_equal(attempt.accepted, problem.bands == 1)
    assert attempt.verdicts["OnlyL1"][:3] == (3, 0, True)


@pytest.mark.parametrize("value", ['"mine.py:OnlyL1,ratio"', '" mine.py:OnlyL1 "', '["ratio", "mine.py:OnlyL1"]'])
def test_a_drives_own_folder_cannot_name_a_test(mine, value):
    (mine.parent / "drive.toml").write_text(f"[ambiguity]\ntests = {value}\n")
    with pytest.raises(InputError, match="plug-in"):
        load_settings(mine.parent)


def test_a_plugin_that_changes_its_arrays_changes_nothing_else():
    class Careless:
        def search(self, problem):
            found = mlambda(problem.floats, problem.covariance)
            problem.floats[:] = problem.covariance[:] = problem.satellites[:] = 0
            return found

        def check(self, problem, solution, candidates, prior):
            problem.signals.phase_m[:] = solution.ambiguities[:] = candidates.integers[:] = prior.value[:] = 9
            return Verdict(0.0, 1.0, True)

    settings, prior = AmbiguitySettings(recorded_tests="all"), Prior.height(0.0, 1.0)
    expected = Resolver(settings).resolve(epoch().problem, prior).row()
    row = Resolver(settings, search=Careless(), tests=[Careless()]).resolve(epoch().problem, prior).row()
    assert {name: row[name] for name in expected} == pytest.approx(expected)
    assert prior.value == 0


@pytest.mark.parametrize("false_alarm", [1e-12, 1e-6, 0.001, 0.1, 0.499])
def test_the_chi_square_limit_is_scipys(false_alarm):
    freedoms = [*range(1, 130), 1.5, 7.3, 1000, 5001]
    limits = [chi_square_limit(freedom, false_alarm) for freedom in freedoms]
    np.testing.assert_allclose(limits, chi2.isf(false_alarm, freedoms), rtol=1e-9)


def test_objects_act_or_are_recorded():
    class Never:
        def check(self, problem, solution, candidates, prior):
            return Verdict(0.0, 1.0, False)

    problem, _ = epoch()
    assert Resolver(tests=[Never()]).resolve(problem).reason == "failed Never"
    attempt = Resolver(recorded_tests=[Never(), Never()]).resolve(problem)
    assert attempt.fixed
    assert list(attempt.verdicts) == ["ratio", "chi-square", "Never", "Never-2"]


@pytest.mark.parametrize(
    ("key", "name", "message"),
    [
        ("search", "Lonely", "at least one other"),
        ("search", "OnlyL1", "lacks the method search"),
        ("tests", "Broken", "mine.py, line 18: ZeroDivisionError"),
        ("tests", "Curt", "must return a Verdict"),
    ],
)
def test_a_plugins_fault_is_named(mine, key, name, message):
    with pytest.raises(InputError, match=message):
        Resolver(AmbiguitySettings(**{key: f"{mine}:{name}"})).resolve(epoch().problem)
