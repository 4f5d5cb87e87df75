"""Thresholds from a false-alarm probability."""

import math
from functools import lru_cache
from statistics import NormalDist

_TERMS = 200  # of the continued fraction: enough for ten digits from the median upwards


def normal_limit(false_alarm: float, count: int = 1) -> float:
    """What the largest of `count` standard normal magnitudes exceeds with at most this probability (Bonferroni)."""
    return -NormalDist().inv_cdf(false_alarm / (2 * count))


@lru_cache(maxsize=4096)
def chi_square_limit(freedom: float, false_alarm: float) -> float:
    """What a chi-square variable exceeds with this probability, below 0.5. Importing SciPy's would slow every run.

    Newton's method on the log of the tail, from Wilson and Hilferty's approximation. With a and x half the freedom and
    half the limit, the tail is `x**a * exp(-x) / gamma(a)` over Legendre's continued fraction.
    """
    if not 0 < freedom < math.inf:
        return math.nan
    a, spread = freedom / 2, 2 / (9 * freedom)
    x = a * (1 - spread - NormalDist().inv_cdf(false_alarm) * math.sqrt(spread)) ** 3
    for _ in range(20):
        fraction = math.inf
        for k in range(_TERMS, 0, -1):
            fraction = x + 2 * k - 1 - a - k * (k - a) / fraction
        excess = a * math.log(x) - x - math.lgamma(a) - math.log(fraction * false_alarm)
        x += excess * x / fraction
        if abs(excess) < 1e-7:
            break
    return 2 * x
