"""A dataset and a trainer of one's own. From any folder:

connector --config-dir examples/plugin dataset=my_session lrrnn_trainer=my_trainer
"""

import numpy as np
from pydantic import Field

from connector import Fit, LowRankRNN, Recording
from connector.datasets.base import Data, Dataset, StatedNetwork
from connector.regression.transitions import transitions
from connector.support.context import Context
from connector.trainers.base import Trainer
from connector.trainers.problem import Problem


class MySession(Dataset):
    """Stands in for a lab's own loader."""

    trials: int = Field(default=40, ge=1)

    def load(self, stated: StatedNetwork, context: Context) -> Data:
        rng = context.rng()
        m = rng.standard_normal((200, 1))
        network = LowRankRNN(m, 2 * m)
        rates = network.rates(network.simulate(rng.standard_normal((self.trials, 1)), steps=30))
        return Data(Recording(rates), rank=1, alpha=0.1)


class MyTrainer(Trainer):
    """Principal components of atanh(rates), then least squares for an N along M."""

    clip: float = Field(default=0.999, gt=0, lt=1)

    def fit(self, problem: Problem, context: Context) -> Fit:
        h = np.arctanh(problem.recording.activity.clip(-self.clip, self.clip))
        M = np.linalg.svd(h[problem.training_bins], full_matrices=False).Vh[: problem.rank].T
        blank = LowRankRNN(M, 0 * M, alpha=problem.alpha)
        rows = transitions(problem.solution(blank, h @ M).training_paths, problem.alpha)
        overlap = blank.rates(rows.y[:, : problem.rank]) @ M / len(M)
        N = M @ np.linalg.lstsq(overlap, rows.drive, rcond=None)[0]
        return problem.solution(LowRankRNN(M, N, alpha=problem.alpha), h @ M)
