import time

import pytest

from connector.pipeline import monitors
from connector.support import Context


def test_a_long_stage_without_steps_says_that_it_is_at_work_until_it_ends(monkeypatch, capsys):
    monkeypatch.setattr(monitors, "_LINE_SECONDS", 0.01)
    context, said = Context(monitor=monitors.Stopwatch(monitors.ConsoleMonitor())), ""
    with pytest.raises(ZeroDivisionError), context.timed("fit_scores"):
        for _ in range(1000):
            time.sleep(0.01)
            if "fit scores: " in (said := said + capsys.readouterr().out):
                raise ZeroDivisionError
    time.sleep(0.2)  # A line may have been under way.
    capsys.readouterr()
    time.sleep(0.1)
    assert not capsys.readouterr().out
