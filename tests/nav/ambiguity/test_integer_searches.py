import itertools

import numpy as np
import pytest

from benchmarks.search import RtklibLambda, random_problem
from nav.ambiguity import AmbiguitySettings, NoSolution, Problem, Resolver, mlambda, trials
from nav.ambiguity.box import Chen, Lms
from nav.ambiguity.cascade import lanes
from nav.ambiguity.searches import Mlambda
from nav.ambiguity.settings import SEARCHES
from sensors.errors import InputError

EVERY_WAY = pytest.mark.parametrize(("search", "strategy"), list(itertools.product(SEARCHES, ["batch", "cascade"])))


@pytest.mark.parametrize("reduction", ["lambda", "lll"])
def test_mlambda_finds_rtklibs_two_vectors(reduction):
    random = np.random.default_rng(0)
    for n in range(1, 61):
        mixing = np.tril(random.normal(size=(n, n)), -1) * 0.3 + np.eye(n)
        root = mixing * random.uniform(0.03, 0.1, n)
        general = random.integers(-99, 99, n) + root @ random.normal(size=n), root @ root.T
        for problem in (random_problem(random, n), general):
            expected, expected_costs = RtklibLambda(*problem).solve()
            integers, costs = mlambda(*problem, reduction=reduction, max_nodes=10**7)
            np.testing.assert_array_equal(integers, expected)
            np.testing.assert_allclose(costs, expected_costs, rtol=1e-5)


@pytest.mark.parametrize("n", [1, 2, 3, 4])
def test_mlambda_agrees_with_brute_force(n):
    random = np.random.default_rng(n)
    box = np.array(list(itertools.product(range(-6, 7), repeat=n)))
    for _ in range(20):
        root = random.normal(0, 0.4, (n, n + 1))
        problem = Problem.from_float(random.uniform(-0.5, 0.5, n), root @ root.T)
        found, costs = mlambda(problem.floats, problem.covariance, count=4), problem.cost(box)
        np.testing.assert_array_equal(found.integers, box[np.argsort(costs)[:4]])
        np.testing.assert_allclose(found.costs, np.sort(costs)[:4])


@pytest.mark.parametrize("reduction", ["lambda", "lll"])
def test_a_reduction_is_unimodular_and_keeps_the_covariance(reduction):
    problem = Problem.from_float(*random_problem(np.random.default_rng(2), 24))
    reduced = problem.reduced(method=reduction)
    root = reduced.basis.T @ reduced.lower * np.sqrt(reduced.variances)
    np.testing.assert_allclose(root @ root.T, problem.covariance, atol=1e-9)
    np.testing.assert_allclose(reduced.whole + reduced.floats @ reduced.basis, problem.floats, atol=1e-8)
    np.testing.assert_array_equal(reduced.basis, np.rint(reduced.basis))
    assert abs(np.linalg.det(reduced.basis)) == pytest.approx(1)
    assert np.abs(np.tril(reduced.lower, -1)).max() <= 0.5
    assert reduced.adop == pytest.approx(np.linalg.det(problem.covariance) ** (1 / 48))


def test_the_success_rate_is_that_of_bootstrapping():
    random = np.random.default_rng(3)
    covariance = random_problem(random, 7)[1]
    resolver = Resolver(AmbiguitySettings(search="bootstrapping", tests="ratio"))
    draws = random.multivariate_normal(np.zeros(7), covariance, 1500)
    attempts = [resolver.resolve(Problem.from_float(floats, covariance)) for floats in draws]
    assert 0.2 < attempts[0].success_rate < 0.95
    assert np.mean([not one.integers.any() for one in attempts]) == pytest.approx(attempts[0].success_rate, abs=0.035)


@EVERY_WAY
def test_every_search_solves_a_strong_problem_of_any_size(search, strategy):
    random = np.random.default_rng(4)
    resolver = Resolver(AmbiguitySettings(search=search, strategy=strategy, recorded_tests="all"))
    problem, integers = trials.observe(random, trials.random_sky(random, 35), 0.003, code_sigma_m=0.3, bands=3)
    for n in (1, 2, 3, 4, 5, 20, 102):
        kept = random.permutation(102)[:n]
        attempt = resolver.resolve(problem.subset(kept), trials.random_prior(random, 0.01))
        np.testing.assert_array_equal(attempt.integers, integers[kept])
        np.testing.assert_allclose(attempt.candidates.costs, attempt.searched.cost(attempt.candidates.integers), 1e-5)
        assert attempt.accepted.all()


@EVERY_WAY
def test_large_floats_lose_nothing(search, strategy):
    shift = np.array([123_456_789, -98_765_432, 55_555_555, 1])
    problem = Problem.from_float(shift + 0.02, 0.001 * (np.eye(4) + 1))
    attempt = Resolver(AmbiguitySettings(search=search, strategy=strategy)).resolve(problem)
    np.testing.assert_array_equal(attempt.integers, shift)


@EVERY_WAY
@pytest.mark.parametrize("fault", ["nan", "inf", "huge", "nan covariance", "singular", "zero", "negative", "empty"])
def test_a_broken_problem_gives_a_reason(search, strategy, fault):
    floats, covariance = np.full(6, 0.1), 0.01 * np.eye(6)
    floats[2] = {"nan": np.nan, "inf": np.inf, "huge": 1e300}.get(fault, 0.1)
    spoilt = {"nan covariance": np.nan, "singular": np.ones((6, 6)), "zero": 0.0, "negative": -covariance}
    covariance[:] = spoilt.get(fault, covariance)
    problem = Problem.from_float(
        floats, covariance, satellites=[1, 2, 3] * 2, bands=[1] * 3 + [2] * 3, wavelengths_m=[0.19] * 3 + [0.24] * 3
    )
    resolver = Resolver(AmbiguitySettings(search=search, strategy=strategy, recorded_tests="all"))
    attempt = resolver.resolve(problem.subset(np.zeros(6, bool)) if fault == "empty" else problem)
    assert attempt.candidates is None
    assert attempt.row()["reason"]
    assert not attempt.fixed
    assert not attempt.accepted.any()


def test_a_hopeless_problem_ends():
    random = np.random.default_rng(5)
    root = random.normal(size=(100, 100))
    problem = Problem.from_float(random.normal(0, 50, 100), 100 * root @ root.T)
    with pytest.raises(NoSolution, match="gave up"):
        Mlambda().search(problem)
    with pytest.raises(NoSolution, match="cap"):
        Chen().search(problem)


def test_phase_alone_needs_a_box_and_a_spare_satellite():
    random = np.random.default_rng(6)
    problem, integers = trials.observe(random, trials.random_sky(random, 9), 0.001)
    with pytest.raises(NoSolution, match="singular"):
        Mlambda().search(problem)
    attempt = Resolver(AmbiguitySettings(recorded_tests="all"), default_search="chen").resolve(problem)
    np.testing.assert_array_equal(attempt.integers, integers)
    assert np.isnan(attempt.success_rate)
    with pytest.raises(NoSolution, match="too few"):
        Chen().search(problem.subset(np.arange(3)))


def test_mismatched_arrays_are_refused():
    with pytest.raises(InputError, match="covariance"):
        mlambda([0.1, 0.2], np.eye(3))
    with pytest.raises(InputError, match="bands"):
        Problem.from_float([0.1, 0.2], np.eye(2), bands=[1, 2, 5])


@pytest.mark.parametrize("kind", [Lms, Chen])
def test_neighbours_keep_the_ratio_from_passing_half_cycles(kind):
    random = np.random.default_rng(7)
    passed = np.zeros(2)
    for _ in range(300):
        error = 0.5 * (np.arange(10) == 0)
        problem = trials.observe(random, trials.random_sky(random, 10), 0.003, phase_error_cycles=error).problem
        problem = problem.with_prior(trials.random_prior(random, 0.1))
        costs = np.array([kind(2, choose=False, neighbours=near).search(problem).costs for near in (False, True)])
        passed += costs[:, 1] > 3 * costs[:, 0]
    assert passed[1] < passed[0]
    assert passed[1] / 300 < 0.02


@pytest.mark.parametrize("kind", [Lms, Chen])
def test_the_box_widens_when_the_covariance_is_too_small(kind):
    random = np.random.default_rng(9)
    for _ in range(10):
        sky = trials.random_sky(random, 12)
        problem, integers = trials.observe(
            random, sky, 0.001, code_sigma_m=0.05, bands=2, code_error_m=sky @ [0.5, 0.3, -0.4]
        )
        np.testing.assert_array_equal(kind().search(problem).integers[0], integers)
        assert (kind(half_width=1).search(problem).integers[0] != integers).any()


def test_the_cascade_takes_extra_wide_lanes_first_whatever_the_references():
    metres = {1: 0.1903, 2: 0.2442, 5: 0.2548}
    rows = [(2, 1, 1), (3, 1, 1), (1, 2, 2), (3, 2, 2), (3, 5, 1)]  # satellite, band, reference
    satellites, bands, references = np.transpose(rows)
    labels = {"satellites": satellites, "bands": bands, "references": references}
    matrix, sizes = lanes(Problem.from_float(np.zeros(5), np.eye(5), wavelengths_m=[*map(metres.get, bands)], **labels))
    single = {(s, b): (7 * s + b) ** 2 for s in (1, 2, 3) for b in metres}
    double = {(s, b): single[s, b] - single[1, b] for s, b in single}
    expected = [double[3, 2] - double[3, 5], *(double[s, 1] - double[s, 2] for s in (2, 3)), double[2, 1], double[3, 1]]
    assert sizes == [1, 2, 2]
    assert list(matrix @ [single[s, b] - single[r, b] for s, b, r in rows]) == expected


def test_the_cascade_works_on_phase_alone():
    random = np.random.default_rng(8)
    problem, integers = trials.observe(random, trials.random_sky(random, 9), 0.002, bands=2)
    attempt = Resolver(AmbiguitySettings(search="chen", strategy="cascade")).resolve(problem)
    np.testing.assert_array_equal(attempt.integers, integers)
    assert attempt.fixed
