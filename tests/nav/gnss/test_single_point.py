import numpy as np

from nav.gnss.single_point import below, single_points
from sensors import geodesy


def test_each_epoch_is_solved_alone_despite_an_outlier_or_given_up():
    rng, place = np.random.default_rng(1), geodesy.to_ecef([0.9, 0.2, 300.0])
    senders = np.tile(
        geodesy.to_ecef(np.array([0.9, 0.2, 2e7]) + rng.uniform(-0.8, 0.8, (10, 3)) * (1, 1, 0)), (5, 1, 1)
    )
    code_m = np.linalg.norm(senders - place, axis=2) + 1e5
    code_m[1, 4] += 3000
    code_m[2, 3:] = senders[3] = np.nan
    code_m[4] += rng.normal(0, 1e4, 10)

    def less_model(epochs, receivers):
        sight = receivers[:, None] - senders[epochs]
        distance_m = np.linalg.norm(sight, axis=2)
        return sight / distance_m[..., None], code_m[epochs] - distance_m

    miss_m = np.linalg.norm(single_points(less_model, below(senders)) - place, axis=1)
    assert miss_m[0] < 1e-3 and miss_m[1] < 1 and np.isnan(miss_m[2:]).all()
