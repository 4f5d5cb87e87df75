"""The success rates of Chen's thesis, as recomputed with about 3000 trials each: allow 0.03.

For speed the quadratics are formed here, thousands at a time, straight from the single-difference formula. The first
test holds `Problem`'s own construction to the same numbers.
"""

import numpy as np
import pytest

from nav.ambiguity import Combination, Prior, Problem, mlambda, trials
from nav.ambiguity.box import Chen, Lms
from nav.ambiguity.problem import L1_M
from sensors.errors import InputError

TRIALS = 3000


def skies(random, count, satellites):
    return trials.random_sky(random, count * satellites).reshape(count, satellites, 3)


def quadratics(sky, phase, sigma_m, prior=None, prior_sigma_m=None):
    """Q and b over all but the last satellite's integer, with position and clock eliminated."""
    k, weight = sky.shape[1], (L1_M / sigma_m) ** 2
    design = np.concatenate((sky, np.ones((len(sky), k, 1))), axis=2) / L1_M
    normal, pull = weight * design.mT @ design, weight * design.mT @ phase[..., None]
    if prior is not None:
        normal[:, :3, :3] += np.eye(3) / prior_sigma_m**2
        pull[:, :3, 0] += prior / prior_sigma_m**2
    gain = weight * design @ np.linalg.inv(normal)
    information = weight * np.eye(k) - weight * gain @ design.mT
    return information[:, :-1, :-1], (weight * phase - (gain @ pull)[..., 0])[:, :-1]


def noise(random, sky, sigma_m):
    return random.normal(0, sigma_m / L1_M, sky.shape[:2])


def success(information, vector, *searches):
    problems = [Problem.from_information(*pair, centre=0.0) for pair in zip(information, vector, strict=True)]
    return [np.mean([not search.search(problem).integers[0].any() for problem in problems]) for search in searches]


def aided(satellites, sigma_m, prior_sigma_m, count=5 * TRIALS):
    random = np.random.default_rng(0)
    sky, prior = skies(random, count, satellites), random.normal(0, prior_sigma_m, (count, 3))
    information, vector = quadratics(sky, noise(random, sky, sigma_m), sigma_m, prior, prior_sigma_m)
    covariances = np.linalg.inv(information)
    floats = (covariances @ vector[..., None])[..., 0]
    return np.mean([not mlambda(*problem)[0][0].any() for problem in zip(floats, covariances, strict=True)])


def unaided(satellites, sigma_m, count=TRIALS, choose=False):
    random = np.random.default_rng(0)
    sky = skies(random, count, satellites)
    searches = [kind(half_width=2, choose=choose, neighbours=False) for kind in (Lms, Chen)]
    return success(*quadratics(sky, noise(random, sky, sigma_m), sigma_m), *searches)


def multi_epoch(satellites, real_sky, count=TRIALS):
    random = np.random.default_rng(0)
    if real_sky:
        epochs = np.reshape(trials.moving_sky(random, count * satellites, [0, 1, 2]), (3, count, satellites, 3))
    else:
        epochs = [skies(random, count, satellites) for _ in range(3)]
    information, vector = zip(*(quadratics(sky, noise(random, sky, 0.01), 0.01) for sky in epochs), strict=True)
    sums = zip(np.cumsum(information, axis=0), np.cumsum(vector, axis=0), strict=True)
    return [success(*total, Chen(half_width=1, choose=False, neighbours=False))[0] for total in sums]


@pytest.mark.parametrize("satellites", [4, 5, 8])
def test_problems_from_rows_are_the_thesis_quadratics(satellites):
    random = np.random.default_rng(1)
    sky = skies(random, 2, satellites)
    phase, prior = noise(random, sky, 0.01) + 7.3, random.normal(0, 0.1, (2, 3))
    covariance = np.eye(satellites) * (0.01 / L1_M) ** 2
    first, second = (
        Problem.from_rows(phase[i], np.c_[sky[i], np.ones(satellites)] / L1_M, covariance) for i in range(2)
    )
    alone, with_prior = quadratics(sky, phase, 0.01), quadratics(sky, phase, 0.01, prior, 0.1)
    cases = [
        (first, [part[0] for part in alone]),
        (first + second, [part.sum(0) for part in alone]),
        (first.with_prior(Prior(prior[0], 0.01 * np.eye(3))), [part[0] for part in with_prior]),
    ]
    for problem, (information, vector) in cases:
        np.testing.assert_allclose(problem.information, information, atol=1e-6)
        np.testing.assert_allclose(problem.vector, vector, atol=1e-6)
    assert first.rank == satellites - 4


def test_ins_aided_by_satellites():
    rates = [aided(satellites, 0.01, 0.1) for satellites in range(4, 11)]
    assert rates == pytest.approx([0.67, 0.74, 0.84, 0.92, 0.955, 0.98, 0.99], abs=0.03)


def test_ins_aided_by_noise():
    rates = [aided(8, sigma, 0.5) for sigma in (0.003, 0.005, 0.01, 0.02)]
    assert rates == pytest.approx([0.98, 0.86, 0.47, 0.12], abs=0.03)


@pytest.mark.parametrize(
    ("satellites", "sigma_m", "lms_and_chen"),
    [
        (8, 0.002, [0.92, 0.98]),
        (8, 0.005, [0.74, 0.79]),
        (8, 0.01, [0.38, 0.39]),
        (8, 0.02, [0.06, 0.06]),
        (10, 0.005, [0.84, 0.98]),
        (10, 0.01, [0.62, 0.78]),
        (10, 0.02, [0.18, 0.19]),
    ],
)
def test_unaided(satellites, sigma_m, lms_and_chen):
    count = 3 * TRIALS if (satellites, sigma_m) == (10, 0.01) else TRIALS  # Chen's 0.757 lies near the edge
    assert unaided(satellites, sigma_m, count) == pytest.approx(lms_and_chen, abs=0.03)


def test_choosing_d_for_geometry_lifts_lms():
    assert unaided(8, 0.01, choose=True)[0] == pytest.approx(0.71, abs=0.03)


@pytest.mark.parametrize(
    ("satellites", "real_sky", "rates"),
    [
        (5, False, [0.07, 0.62, 0.93]),
        (6, False, [0.22, 0.97, 1.00]),
        # The recomputed table has 0.14 at two epochs, above its 0.13 at three. 25000 trials give 0.078, 0.104, 0.128.
        (5, True, [0.07, 0.104, 0.13]),
        (6, True, [0.22, 0.36, 0.41]),
        (8, True, [0.62, 0.83, 0.88]),
    ],
)
def test_multi_epoch(satellites, real_sky, rates):
    assert multi_epoch(satellites, real_sky) == pytest.approx(rates, abs=0.03)


@pytest.mark.parametrize(
    ("coefficients", "wavelength_m", "code_m", "phase_m"),
    [
        ((1, 1, 0), 0.107, 0.713, 0.014),
        ((1, -1, 0), 0.862, 5.742, 0.115),
        ((1, 0, 1), 0.109, 0.714, 0.014),
        ((1, 0, -1), 0.751, 4.928, 0.099),
        ((0, 1, 1), 0.125, 0.707, 0.014),
        ((0, 1, -1), 5.861, 33.24, 0.665),
        ((1, 1, 1), 0.075, 0.582, 0.012),
        ((-1, 1, 1), 0.362, 2.797, 0.056),
        ((1, -1, 1), 0.197, 1.521, 0.030),
        ((1, 1, -1), 0.184, 1.425, 0.029),
    ],
)
def test_combinations(coefficients, wavelength_m, code_m, phase_m):
    combination = Combination(coefficients)
    figures = combination.wavelength_m, combination.sigma_m(1.0), combination.sigma_m(0.02)
    assert figures == pytest.approx((wavelength_m, code_m, phase_m), abs=5.1e-4, rel=2e-4)


@pytest.mark.parametrize("coefficients", [(0, 0, 0), (60, -77, 0), (1, -1)])
def test_a_combination_without_a_range_is_refused(coefficients):
    with pytest.raises(InputError):
        Combination(coefficients)
