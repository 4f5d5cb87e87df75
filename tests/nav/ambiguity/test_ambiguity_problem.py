import numpy as np
import pytest
from pandas import DataFrame
from pandas.testing import assert_frame_equal

from nav.ambiguity import AmbiguitySettings, Prior, Problem, Resolver, load_attempts, trials
from nav.ambiguity.storage import AttemptLog
from sensors.errors import InputError


def epoch(seed=0, satellites=7, code_sigma_m=0.5, **more):
    random = np.random.default_rng(seed)
    return trials.observe(random, trials.random_sky(random, satellites), 0.005, code_sigma_m=code_sigma_m, **more)


def as_float(problem):
    """The same problem, as a filter would hand it over."""
    n, joint = len(problem), np.linalg.inv(problem._joint.matrix)
    names = "satellites", "bands", "references", "wavelengths_m", "residual_sum", "redundancy"
    return Problem.from_float(
        problem.floats,
        joint[:n, :n],
        position=(problem.position, joint[n:, n:], joint[n:, :n]),
        signals=lambda: problem.signals,
        **{name: getattr(problem, name) for name in names},
    )


OPERATIONS = {
    "prior": lambda problem: problem.with_prior(Prior([0.1, 0.0, -0.2], 0.04 * np.eye(3))),
    "height": lambda problem: problem.with_prior(Prior.height(0.05, 0.1)),
    "subset": lambda problem: problem.subset(problem.satellites != 2),
    "given": lambda problem: problem.given(np.array([0, 4]), np.rint(problem.floats[[0, 4]])),
    "transformed": lambda problem: problem.transformed(np.tri(len(problem))),
    "sum": lambda problem: problem + problem,
}


@pytest.mark.parametrize("operation", OPERATIONS)
def test_rows_and_floats_are_one_problem(operation):
    problem = epoch(bands=2).problem
    rows, floats = OPERATIONS[operation](problem), OPERATIONS[operation](as_float(problem))
    for ours, theirs in zip(rows.solution, floats.solution, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-5)
    assert (rows.residual_sum, rows.redundancy) == pytest.approx((floats.residual_sum, floats.redundancy), rel=1e-5)


@pytest.mark.parametrize("code_sigma_m", [None, 0.5])
@pytest.mark.parametrize("setting", ["single", "prior", "height", "epochs", "subset"])
def test_the_true_integers_cost_their_redundancy(setting, code_sigma_m):
    random, totals = np.random.default_rng(1), []
    for _ in range(150):
        sky = trials.random_sky(random, 7)
        problem, integers = trials.observe(random, sky, 0.005, code_sigma_m=code_sigma_m)
        if setting == "prior":
            problem = problem.with_prior(trials.random_prior(random, 0.1))
        elif setting == "height":
            problem = problem.with_prior(Prior.height(random.normal(0, 0.1), 0.1))
        elif setting == "epochs":
            problem += trials.observe(random, sky, 0.005, code_sigma_m=code_sigma_m, integers=integers).problem
        elif setting == "subset":
            problem, integers = problem.subset(np.arange(5)), integers[:5]
        totals.append((problem.cost(integers) + problem.residual_sum, problem.redundancy + problem.rank))
    cost, freedom = np.mean(totals, axis=0)
    phase, code = {"single": (3, 6), "prior": (6, 6), "height": (4, 6), "epochs": (6, 12), "subset": (2, 6)}[setting]
    assert freedom == phase + (code if code_sigma_m else 0)
    assert cost == pytest.approx(freedom, abs=3.5 * np.sqrt(2 * freedom / 150))


def test_a_known_height_lifts_the_success_rate():
    problem = epoch().problem
    aided = problem.with_prior(Prior.height(0.0, 0.03))
    assert aided.reduced().success_rate > problem.reduced().success_rate + 0.1


def test_the_fixed_position_is_good_to_centimetres():
    problem, integers = epoch(bands=2)
    position, covariance = as_float(problem).fixed_position(integers)
    assert np.linalg.norm(position) < 3 * np.sqrt(covariance.trace()) < 0.1 < np.linalg.norm(problem.position)


def test_a_problem_does_not_follow_the_filters_arrays():
    floats, covariance = np.array([0.1, 0.2]), np.eye(2)
    problem = Problem.from_float(floats, covariance)
    floats[:], covariance[:] = 9, 9
    assert problem.cost([0, 0]) == pytest.approx(0.05)


def test_what_cannot_be_combined_is_refused():
    with pytest.raises(InputError, match="same ambiguities"):
        epoch().problem + epoch(satellites=6).problem
    with pytest.raises(InputError, match="no position"):
        Problem.from_float([0.1], [[1.0]]).with_prior(Prior.height(0.0, 1.0))


def test_stored_attempts_replay_alike(tmp_path):
    resolver, prior = Resolver(AmbiguitySettings(search="chen", recorded_tests="all")), Prior.height(0.0, 0.1)
    attempts = [
        resolver.resolve(as_float(epoch(bands=3).problem), prior),
        resolver.resolve(as_float(epoch(satellites=5).problem), prior, aided=False),
        resolver.resolve(epoch(code_sigma_m=None).problem),
        resolver.resolve(Problem.from_float([np.nan], [[1.0]])),
        resolver.resolve(Problem.from_float([], np.empty((0, 0)))),
    ]
    log = AttemptLog()
    for index, attempt in enumerate(attempts):
        log.add(attempt, 1_400_000_000_000_000_001 + index)
    log.save(tmp_path / "problems.npz")
    stored = load_attempts(tmp_path / "problems.npz")
    assert [one.time_ns % 10 for one in stored] == [1, 2, 3, 4, 5]
    assert {one.fixed for one in stored} == {True, False}
    for before, after in zip(attempts, stored, strict=True):
        again = resolver.resolve(after.problem, after.prior, aided=after.aided)
        for copy in (after, again):
            assert_frame_equal(DataFrame([copy.row()]), DataFrame([before.row()]), rtol=1e-4, atol=1e-6)


def test_a_wrong_file_of_attempts_is_refused(tmp_path):
    path = tmp_path / "problems.npz"
    with pytest.raises(InputError, match="cannot be read"):
        load_attempts(path)
    np.savez(path, version=2)
    with pytest.raises(InputError, match="version 2"):
        load_attempts(path)
    np.savez(path, version=1, attempt_000000=np.array([{}], object))
    for content in (path.read_bytes(), path.read_bytes()[:100], b"", b"text"):
        path.write_bytes(content)
        with pytest.raises(InputError, match="damaged"):
            load_attempts(path)
