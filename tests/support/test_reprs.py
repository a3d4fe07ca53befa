from connector.support import duration


def test_a_time_is_never_in_exponent_form():
    times = [duration(seconds) for seconds in (0.0005, 0.1, 0.9996, 6)]
    assert times == ["0.5 ms", "100 ms", "1 s", "6 s"]
