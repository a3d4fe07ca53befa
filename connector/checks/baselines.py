"""Three linear models that a fit of rates must be set beside, scored on the same trials.

Principal components bound what latents of this rank can explain, a linear dynamical system shows
what is gained by the nonlinearity, and the inputs alone show what needs no latents at all.
"""

import numpy as np

from connector.model import Fit
from connector.model.linear import LinearSystem, few_enough, regressed
from connector.support import r_squared
from connector.support.arrays import Array

RATE_KEYS = ("pca_rate_r2", "lds_rollout_rate_r2", "inputs_rate_r2")


def linear_baselines(
    activity: Array,
    fit: Fit,
    scored: Array,
    seen_bins: int,
    rng: np.random.Generator,
    filled: Array | None = None,
) -> dict[str, float]:
    """Each model's R² on the `scored` trials, with weights from the fit's training trials.

    The linear system is rolled out from first states that come from the opening `seen_bins`.

    Args:
        filled: Where the activity has NaN: the same without those, for the models to work on.
    """
    v, valid, network = fit.filtered_inputs, fit.paths.valid[scored], fit.network
    chosen = few_enough(~fit.held_out, v.shape[1], rng)
    target, activity = activity[scored][valid], activity if filled is None else filled
    training, trials = ((activity[i], v[i], fit.lengths[i]) for i in (chosen, scored))
    system = LinearSystem.of(training, network.rank, network.alpha, seen_bins)
    unit = system.axes / (np.linalg.norm(system.axes, axis=0) + 1e-30)
    predictions = (
        system.mean + (trials[0] - system.mean) @ unit @ unit.T,
        system.predict(training, trials),
        regressed(training, v[chosen, :, :0], v[scored, :, :0], v[scored]),
    )
    scores = (r_squared(target, each[valid]) for each in predictions)
    return dict(zip(RATE_KEYS, scores, strict=True))
