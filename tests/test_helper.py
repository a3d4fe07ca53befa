"""A helper process saves time and changes nothing else, whatever happens to it."""

import os
import signal
import time
from contextlib import closing
from functools import partial

import pytest

from connector.helper import HelperProcess


@pytest.fixture
def helper():
    with closing(HelperProcess()) as process:
        yield process


def slowly(value):
    time.sleep(0.05)
    return value, os.getpid()


def wait_for(path):
    while not path.exists():
        time.sleep(0.01)
    return os.getpid()


def die_unless(pid):
    if os.getpid() != pid:
        os.kill(os.getpid(), signal.SIGKILL)
    return "made here"


def test_shared_calls_keep_their_order_and_use_both_processes(helper):
    assert helper.start(partial(slowly, 0))()[1] != os.getpid()
    values, makers = zip(*helper.share(partial(slowly, i) for i in range(10)), strict=True)
    assert values == tuple(range(10)) and len(set(makers)) == 2


def test_waiting_for_one_call_makes_the_others_here_and_keeps_their_errors(helper, tmp_path):
    # The first call ends only once the last has run, which the busy helper cannot do.
    first = helper.start(partial(wait_for, tmp_path / "sign"))
    last, failing = helper.start((tmp_path / "sign").touch), helper.start(partial(int, "x"))
    assert first() != os.getpid() and last() is None
    with pytest.raises(ValueError, match="invalid literal"):
        failing()


def test_a_busy_helper_goes_on_with_the_latest_call(helper, tmp_path):
    helper.start(partial(wait_for, tmp_path / "go"))
    early = helper.start(partial(wait_for, tmp_path / "late"))
    late = helper.start((tmp_path / "late").touch)
    (tmp_path / "go").touch()
    wait_for(tmp_path / "late")  # The early call would wait for ever, were it taken first.
    assert late() is None and early() > 0


def test_what_a_call_prints_there_appears_here(helper, capsys):
    helper.start(partial(print, "μ"))()
    assert capsys.readouterr().out == "μ\n"


def test_an_error_is_raised_here_and_the_helper_goes_on(helper):
    with pytest.raises(ValueError, match="invalid literal"):
        helper.start(partial(int, "x"))()
    assert helper.start(os.getpid)() != os.getpid()


def test_a_killed_helper_costs_no_result_and_is_reported_once(helper, capsys):
    assert helper.start(partial(die_unless, os.getpid()))() == "made here"
    assert helper.share([os.getpid, lambda: "cannot be sent"]) == [os.getpid(), "cannot be sent"]
    assert capsys.readouterr().err.count("The helper process failed (it has ended") == 1


def test_closing_ends_a_helper_that_is_at_work():
    helper = HelperProcess()
    pid = helper.start(os.getpid)()
    helper.start(partial(time.sleep, 1000))
    helper.close()
    with pytest.raises(ProcessLookupError):
        for _ in range(600):
            os.kill(pid, 0)
            time.sleep(0.05)
