from dataclasses import replace

import numpy as np

from connector import Fit, LowRankRNN, Recording
from connector.checks.behaviour import decode_experiment

RNG = np.random.default_rng(0)
ANGLE = (RNG.uniform(0, 7, (60, 1)) + np.cumsum(RNG.normal(0, 0.15, (60, 30)), axis=1)) % (
    2 * np.pi
)
Z = np.dstack([np.cos(ANGLE), np.sin(ANGLE)])
M = RNG.standard_normal((20, 2))
FIT = Fit(
    LowRankRNN(M, M), Z, Z[..., :0], np.full(60, 30), M[:, 0], M[:, 0], np.arange(60) % 4 == 0
)


def decoded(fit=FIT, **given):
    return decode_experiment(Recording(Z @ M.T + RNG.standard_normal((60, 30, 20)), **given), fit)


def test_an_angle_is_decoded_on_its_circle_and_another_trials_angle_is_not():
    found = decoded(behaviour={"heading": np.degrees(ANGLE), "other_angle": ANGLE[::-1]})
    assert found["heading"]["kind"] == "angle" and found["other_angle"]["r2"] < 0.05
    assert found["heading"]["r2"] > 0.99 > found["heading"]["pca"] > 0.7


def test_labels_are_categories_or_quantities_and_a_count_of_trials_is_neither():
    last = Z[:, -5:, 0].mean(axis=1)
    labels = {"side": np.where(last > 0, "R", "L"), "size": np.append(np.nan, last[1:])}
    labels |= {"coin": RNG.integers(2, size=60), "id": np.arange(60)}
    for fit in (FIT, replace(FIT, held_out=np.zeros(60, dtype=bool))):
        found = decoded(fit, trial_labels=labels)
        assert list(found) == ["side", "size", "coin"] and found["size"]["r2"] > 0.9
        assert found["side"]["accuracy"] > 0.85 > found["coin"]["accuracy"]
