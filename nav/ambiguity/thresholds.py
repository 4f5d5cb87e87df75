"""Thresholds from a false-alarm probability."""

from functools import lru_cache
from statistics import NormalDist


@lru_cache(maxsize=4096)
def chi_square_limit(freedom: float, false_alarm: float) -> float:
    from scipy.special import chdtri

    return float(chdtri(freedom, false_alarm))


def normal_limit(false_alarm: float, count: int = 1) -> float:
    """What the largest of `count` standard normal magnitudes exceeds with at most this probability (Bonferroni)."""
    return -NormalDist().inv_cdf(false_alarm / (2 * count))
