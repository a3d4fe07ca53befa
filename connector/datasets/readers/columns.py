"""What a table's columns are, by their names."""

import json
import re
from collections import Counter
from fnmatch import fnmatch

from connector.datasets.behaviour import names_behaviour
from connector.datasets.options import FileOptions, as_list
from connector.datasets.readers.variables import last_name
from connector.errors import ConfigError, DataError, listing, suggest

_IN_UNIT = r"(in)?(s|secs?|seconds|ms|msec|milliseconds|mins?|minutes)?"
_NUMBER = r"(id|index|idx|number|num|no|nr)?"
TRIAL = rf"trials?{_NUMBER}"
COUNTER = rf"((time)?(bin|step|point)s?|frames?|slices?|samples?){_NUMBER}{_IN_UNIT}"
FRAME_TIMES = rf"(frames?|bins?|elapsed|imaging|ophys)?(t|times?|timestamps?){_IN_UNIT}"
TIME = rf"{FRAME_TIMES}(cellstatus)?|secs?|seconds|ms|milliseconds|minutes|{COUNTER}"
CLOCK = (
    rf"{FRAME_TIMES}|.*(times?|timestamps?|ts){_IN_UNIT}|time.*|t(vec|axis)|seconds"
    "|(bin)?(centers|centres)"
)
"""Looser than `TIME`, for a vector whose values show it to be a clock as well."""
SPIKE_TIME = rf"(spike|spk)(times?|timestamps?|t)s?{_IN_UNIT}"
UNIT = rf"(neuron|unit|cell|roi|cluster)s?({_NUMBER}|name)"
_PLACE = rf"(brain)?(area|region|plane|layer|fov|hemisphere|probe|shank|tetrode){_NUMBER}(name)?"
"""Where a neuron is. Neurons may be numbered afresh in each."""
_INPUT = r"(external)?inputs?.*|stim(ulus)?.*"
_ROW_NUMBER = r"|unnamed0|index"
_ERROR_BAR = re.compile(r"(.+)[\W_](sem|se|sd|std|stdev|err|error|var)\W*", re.IGNORECASE)
_SIGNALS = re.compile(r"raw|df_?f|neuropil|fneu|spks|denoised|deconv|zscore")
_NEURON_WORD = re.compile(r"cell|unit|neuron|roi")
_FIJI_MEAN = re.compile(r"Mean(\d+|\(.+\))")
_FIJI_MEASURE = re.compile(r"[%A-Za-z.]+(\d+|\(.+\))")


def bare_name(name: str) -> str:
    """A name in lower case, without spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.lower())


def fits(name: str, pattern: str) -> bool:
    """Whether the bare form of a `name` is all matched by `pattern`."""
    return bool(re.fullmatch(pattern, bare_name(name)))


def key_fits(key: str, pattern: str) -> bool:
    """`fits` for a variable, whose key may begin with the groups around it."""
    return fits(last_name(key), pattern)


def matching(header: list[str], pattern: str) -> list[int]:
    """The columns whose bare names fit."""
    return [index for index, name in enumerate(header) if fits(name, pattern)]


def named(header: list[str], name: str, option: str) -> int:
    """The column that the setting `dataset.<option>` names."""
    found = [header.index(name)] if name in header else matching(header, re.escape(bare_name(name)))
    if not found:
        raise ConfigError(f"dataset.{option}={name} is not a column. {suggest(name, header)}")
    return found[0]


def trial_and_time(header: list[str], options: FileOptions) -> tuple[int | None, int | None]:
    """The column of trials and that of times. A clock wins over a count of frames."""
    times = matching(header, SPIKE_TIME) or matching(header, TIME)
    clocks = [column for column in times if column not in matching(header, COUNTER)]
    return (
        _single(header, matching(header, TRIAL), "trial_column", options.trial_column),
        _single(header, clocks or times, "time_column", options.time_column),
    )


def input_columns(header: list[str]) -> list[int]:
    """Columns named as inputs. Where most of the columns are u1, u2, …, those are units."""
    short = matching(header, r"u\d*")
    return sorted(matching(header, _INPUT) + (short if 2 * len(short) < len(header) - 2 else []))


def is_fiji(header: list[str]) -> bool:
    """Whether these are the measurements of Fiji's Multi Measure."""
    return any(map(_FIJI_MEAN.fullmatch, header))


def never_neurons(header: list[str], options: FileOptions) -> set[int]:
    """Row and frame numbers, Fiji's other measurements, and the columns that the user ignores."""
    found = {*matching(header[:1], _ROW_NUMBER), *matching(header, TIME)}
    if is_fiji(header):
        found |= {
            index
            for index, name in enumerate(header)
            if (measure := _FIJI_MEASURE.fullmatch(name))
            and f"Mean{measure[1]}" in header
            and not _FIJI_MEAN.fullmatch(name)
        }
    error_bars = {
        index
        for index, name in enumerate(header)
        if (bar := _ERROR_BAR.fullmatch(name)) and sum(n.startswith(bar[1]) for n in header) > 1
    }
    if options.ignore_columns != [] and 2 * len(error_bars) <= len(header):
        found |= error_bars
    return found | set(ignored(header, options))


def ignored(header: list[str], options: FileOptions) -> list[int]:
    """The columns that `dataset.ignore_columns` names, or matches by a pattern."""
    found = []
    for name in as_list(options.ignore_columns):
        matched = [index for index, own in enumerate(header) if "*" in name and fnmatch(own, name)]
        found += matched or [named(header, name, "ignore_columns")]
    return found


def behaviour(names: list[str], ask: bool = True) -> list[str]:
    """Of the columns that could be neurons, those whose names say otherwise.

    If it may `ask`, it does so about any that are not named like most, and about neurons that have
    several columns each.
    """
    known = [
        name for name in names if names_behaviour(name) or (name in ("x", "y") and len(names) > 4)
    ]
    rest = [name for name in names if name not in known]
    stems = Counter(re.sub(r"\d+", "*", name) for name in rest if re.search(r"\d", name))
    odd = [n for n in rest if not re.search(r"\d", n) and not _NEURON_WORD.search(n.lower())]
    if ask and odd and max(stems.values(), default=0) >= max(3, 2 * len(odd)):
        raise DataError(
            f"The columns {listing(odd)} are not named like the neurons. If they are not neurons, "
            f"set 'dataset.ignore_columns={json.dumps(odd)}', or keep them beside the activity "
            f"with 'dataset.behaviour={json.dumps([*known, *odd])}'. If they are, set "
            f"'dataset.ignore_columns={json.dumps(known)}'."
        )
    # Areas differ in what precedes a neuron's number, and signals mostly in what follows it.
    signals = [
        s for s in stems if re.search(r"\*[\W_]*[a-zA-Z]{2}", s) or _SIGNALS.search(s.lower())
    ]
    if ask and signals and len(stems) > 1 and len(set(stems.values())) == 1 < min(stems.values()):
        raise DataError(
            f"Each neuron seems to have several columns: {listing(stems)}. To read the first, set "
            f"'dataset.ignore_columns={json.dumps(list(stems)[1:])}'; if all are neurons, "
            "'dataset.ignore_columns=[]'."
        )
    return known


def _single(
    header: list[str], found: list[int], option: str, given: str | list[str] | None
) -> int | None:
    if names := as_list(given):
        return None if names == ["none"] else named(header, names[0], option)
    if len(found) > 1:
        raise DataError(
            f"The columns {listing(header[index] for index in found)} could each be the "
            f"{option.replace('_', ' ')}. Set dataset.{option} to one of them."
        )
    return found[0] if found else None
