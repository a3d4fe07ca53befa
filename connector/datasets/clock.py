"""Times in seconds: converted where a file says its unit, and questioned where they look wrong."""

import re

import numpy as np

from connector.datasets.options import FileOptions
from connector.datasets.sources import SpikeTimes
from connector.errors import DataError

_BEFORE_MS = r"^t?|[\W_]|times?|stamps?|onsets?|offsets?|starts?|stops?|ends?|dt|bin|width|size"
"""A word such as "stims" also ends in "ms", and is no unit."""
_UNITS = {
    r"([\W_]s|(^|[\W_])(secs?|seconds))(\W*$|\))": 1.0,
    rf"(({_BEFORE_MS})ms|msec|milliseconds)\W*$": 1e-3,
    r"([\W_]us|µs|microseconds)\W*$": 1e-6,
    r"([\W_]mins?|minutes)\W*$": 60.0,
}
_SPELT_OUT = {
    r"s|secs?|seconds?": 1.0,
    r"ms|msecs?|milliseconds?": 1e-3,
    r"[uµμ]s|usecs?|microseconds?": 1e-6,
    r"ns|nanoseconds?": 1e-9,
    r"mins?|minutes?": 60.0,
    r"h|hrs?|hours?": 3600.0,
    r"d|days?": 86400.0,
}
_TICKS_IN_A_BIN = 4
"""With fewer, the ticks that fall into one bin and the next differ by over a quarter."""
_SLOWEST_RATE = 0.1
"""Hz, on average over the units. Milliseconds that are taken for seconds give far less."""
SLOWEST_FRAME = 5.0
"""Seconds. Volumes are imaged faster than this."""


def seconds_in(name: str) -> float | None:
    """The seconds in the unit that a name such as `time (ms)` gives, if it gives one."""
    words = re.sub(r"(?<=[a-z])(?=M[sS]$)", "_", name).lower()  # As in goCueMs.
    return next((size for form, size in _UNITS.items() if re.search(form, words)), None)


def _unit_seconds(unit: str) -> float | None:
    """The seconds in a unit such as `ms`, or netCDF's `hours since 2020-01-01`."""
    word = unit.lower().partition(" since ")[0].strip()
    return next((size for form, size in _SPELT_OUT.items() if re.fullmatch(form, word)), None)


def _frame_step(times: np.ndarray) -> float:
    """The usual step of a clock. Rounded times take two steps in turn, so it is a mean."""
    steps = np.diff(times.astype(np.float64))
    usual = float(np.quantile(steps, 0.5, method="higher"))
    mean = float(steps[np.abs(steps - usual) <= 0.4 * abs(usual)].mean())
    return usual if np.isclose(mean, usual, rtol=1e-6, atol=0) else mean


def _refined(times: np.ndarray) -> np.ndarray:
    """An even clock, if these times are one that their type has rounded."""
    if times.dtype.kind != "f" or len(times) < 3 or not np.isfinite(times).all():
        return times
    even = np.linspace(float(times[0]), float(times[-1]), len(times))
    tick = float(np.spacing(np.abs(times).max()))
    is_coarse = 0 < even[1] - even[0] < 100 * tick
    return even if is_coarse and np.abs(times - even).max() <= tick else times


def _check_number_type(times: list[np.ndarray], unit: float, width: float) -> None:
    """Refuse spike times that overflowed their type, or that it rounded too coarsely for bins of
    this `width`. Their values show that, whatever type they have been given since."""
    every = np.concatenate([each[np.isfinite(each)] for each in times]).astype(np.float64)
    steps, whole = np.concatenate([np.diff(each) for each in times]), not np.any(every % 1)
    for size in (2**16, 2**32) if whole and 0 < np.ptp(every) < 2**32 else ():
        falls = np.any(steps < -0.9 * size) and np.ptp(every) < size and np.mean(steps >= 0) > 0.9
        if falls or every.min() < -(2**30):
            raise DataError(
                f"The spike times run from {every.min():.0f} to {every.max():.0f} and wrap around, "
                "so they overflowed their type. Export them again as 64-bit numbers."
            )
    largest = every[np.abs(every) > np.abs(every).max(initial=0) / 2]
    for kind in (np.float16, np.float32):
        with np.errstate(over="ignore"):
            if not len(largest) or np.any(every.astype(kind) != every):
                continue
        tick = float(np.spacing(kind(np.abs(largest).max())))
        # Whole or round numbers fit a narrow type too, but do not need its last digit.
        is_rounded = np.any(largest % (2 * tick)) and not (whole and tick <= 1)
        if is_rounded and _TICKS_IN_A_BIN * tick * unit > width:
            raise DataError(
                f"The spike times have the precision of {kind.__name__}, in steps of up to "
                f"{tick * unit:.2g} s, which is too coarse for bins of {width:g} s. Export them "
                f"again as float64, or set dataset.bin_width="
                f"{1.05 * _TICKS_IN_A_BIN * tick * unit:.2g} or more."
            )


def frame_seconds(name: str, times: np.ndarray, bin_width: float | None) -> float | None:
    """The seconds in one unit of a clock of frames; None for a count, or a unit that is not known.

    Without a unit in its name, a clock is in seconds if its steps are short and fractional, and do
    not contradict the `bin_width` that the file or the user states.
    """
    if (unit := seconds_in(name)) is not None or len(times) < 2:
        return unit
    step = _frame_step(times)
    if step >= SLOWEST_FRAME or step <= 0 or step % 1 == 0:
        return None
    return 1.0 if bin_width is None or whole_multiple(bin_width, step) else None


def whole_multiple(wide: float, narrow: float) -> int | None:
    """How many `narrow` bins make a `wide` one, if any do. 0.033 s passes for a frame at 30 Hz."""
    count = round(wide / narrow)
    return count if count and abs(wide / narrow - count) <= 0.02 * min(count, 5) else None


def spike_unit(source: SpikeTimes, options: FileOptions, last_stop: float | None) -> float:
    """The seconds in one unit of the spike times. `last_stop` is that of any trials, in seconds."""
    times = [each for each in source.times if len(each)]
    if not times:
        raise DataError("There are no spike times, so there is no activity to read.")
    if options.sampling_rate:
        options._obey("sampling_rate")
        return 1 / options.sampling_rate
    if options.milliseconds in ("spikes", "all") and source.seconds in (None, 1e-3):
        options._obey("milliseconds")
    if source.seconds or options.milliseconds in ("none", "events"):
        return source.seconds or 1.0
    count, last = sum(map(len, times)), max(each.max() for each in times)
    span = last - min(each.min() for each in times)
    whole = count > 20 and all(np.all(each[:1000] % 1 == 0) for each in times)
    samples = "set dataset.sampling_rate to their rate in Hz"
    ratio = last / max(last_stop, 1e-9) if last_stop is not None else None
    if whole and ratio and ratio > 5000:
        raise DataError(
            f"The spike times look like sample numbers, at about {ratio / 1000:.0f} kHz: they run "
            f"to {last:g} and the trials to {last_stop:g} s. If so, {samples} and omit "
            "dataset.milliseconds; if not, set dataset.milliseconds=none."
        )
    if options.milliseconds:
        return 1e-3
    if ratio and last_stop:
        # Nearly all the spikes come after the trials, and would not if they were milliseconds.
        inside = sum(np.sum(each <= last_stop) for each in times) / count
        slow = count / len(times) < _SLOWEST_RATE * span
        doubtful = inside < 0.02 and (ratio > 100 or slow)
    else:
        trials = 1 if source.within_trials is None else source.within_trials.max() + 1
        slow = count / len(times) / trials < _SLOWEST_RATE * span
        doubtful = whole or (slow and span > (100 if trials > 1 else 5000))
    if doubtful:
        raise DataError(
            f"The spike times run to {last:g} and do not look like seconds. If they are "
            f"milliseconds, set dataset.milliseconds=spikes; if sample numbers, {samples}; if "
            "seconds, set dataset.milliseconds=none."
        )
    return 1.0


def check_trial_seconds(source: SpikeTimes, durations: np.ndarray, options: FileOptions) -> None:
    """Refuse trials of minutes with hardly a spike, as when every time is in milliseconds."""
    times = [each for each in source.times if len(each)]
    if options.milliseconds or options.sampling_rate or source.seconds or not times:
        return
    span = max(each.max() for each in times) - min(each.min() for each in times)
    if np.median(durations) >= 100 and sum(map(len, times)) / len(times) < _SLOWEST_RATE * span:
        raise DataError(
            f"The times look like milliseconds: a trial lasts {np.median(durations):g}. If so, set "
            "dataset.milliseconds=all; if not, dataset.milliseconds=none."
        )
