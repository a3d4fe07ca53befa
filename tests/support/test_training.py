import numpy as np
import pytest
import torch

from connector import StorageError, TrainingError
from connector.support import storage, training
from connector.support.context import Context, Monitor
from connector.support.training import draw_normal, minimise


class Killer(Monitor):
    def __init__(self, at):
        self.at, self.first_steps = at, []

    def curve(self, task, first_step, losses):
        self.first_steps.append(first_step)

    def progress(self, task, done, total):
        if done == self.at:
            raise KeyboardInterrupt


def descend(context, loss=None, **options):
    x = context.parameter(np.ones(3))
    loss = loss or (lambda x, generator: ((x - draw_normal((3,), generator)) ** 2).sum())
    minimise(
        "t",
        lambda g: loss(x, g),
        [x],
        context,
        steps=100,
        learning_rate=0.1,
        setting="a.rate",
        **options,
    )
    return x.detach()


def test_killed_training_resumes_to_the_same_result(tmp_path, monkeypatch):
    monkeypatch.setattr(training, "CHECKPOINT_SECONDS", -1)
    with pytest.raises(KeyboardInterrupt):
        descend(Context(monitor=Killer(60), checkpoints=tmp_path))
    watcher = Killer(None)
    assert torch.equal(descend(Context(monitor=watcher, checkpoints=tmp_path)), descend(Context()))
    assert watcher.first_steps[0] == 60

    (tmp_path / "t.pt").write_bytes(b"damaged")
    assert torch.equal(descend(Context(checkpoints=tmp_path)), descend(Context()))


def test_a_loss_that_turns_nan_late_stops_with_its_cause():
    with pytest.raises(TrainingError, match=r"turned NaN.*Lower a\.rate"):
        descend(Context(), lambda x, _: (x + 2).log().sum())


def test_early_stopping_keeps_the_best_round():
    scores, watcher = iter([3, 1, 2, 2]), Killer(None)
    kept = descend(
        Context(monitor=watcher),
        lambda x, _: x.sum(),
        anneal=False,
        validate=lambda: next(scores),
        patience=2,
    )
    assert len(watcher.first_steps) == 4
    np.testing.assert_allclose(kept, 0, atol=1e-4)  # Two rounds of five steps of 0.1.


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path):
    path = tmp_path / "a.txt"
    storage.write_text(path, "old")
    with pytest.raises(StorageError, match="disk space"), storage.atomic(path) as file:
        file.write(b"half")
        raise OSError(28, "No space left on device")
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("a.txt", "old")]
