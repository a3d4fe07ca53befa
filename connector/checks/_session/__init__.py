"""A look at the recording before any fit, for what a session and no circuit does to neurons."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from connector.checks._session.faults import find_artefacts, find_duplicates, find_lost
from connector.errors import listing
from connector.model import Recording
from connector.model._figures import LostUnit, SessionFigures
from connector.model._levels import Blocks, drifting, is_session, shared_gain
from connector.model._once import once
from connector.model._sessions import Sessions
from connector.support import Array

_NAMED = 8
"""In a sentence. `metrics.json` has them all."""
_FROM_0 = "counted from 0"
_FEWEST_DRIFTING = 3
"""Among many neurons, one or two may seem to by chance."""


class Screened(NamedTuple):
    """A `recording` in which what was to be masked is `missing`, and what was found in it."""

    recording: Recording
    figures: SessionFigures


@once
def screen(
    recording: Recording, alpha: float, places: Array, artefacts: bool, lost: bool
) -> Screened:
    """Look at the neurons that are to be fitted, and mask any `artefacts` and `lost` stretches.

    Args:
        places: The number by which the user knows each trial.
    """
    if isinstance(recording, Sessions):
        pairs = zip(recording.parts, recording.trials, strict=True)
        each = [screen(part, alpha, places[rows], artefacts, lost) for part, rows in pairs]
        first = [columns.start for columns in recording.neurons]
        masked = recording.with_parts([own.recording for own in each])
        return Screened(masked, _joined([own.figures for own in each], first))
    usable, columns = recording.usable(), recording.neuron_index
    bins = find_artefacts(usable)
    figures = SessionFigures(
        artefacts=[[int(places[trial]), int(step)] for trial, step in np.argwhere(bins)],
        artefacts_masked=artefacts,
        duplicates=columns[find_duplicates(usable, ~bins)].tolist(),
        lost=[],
        lost_masked=lost,
        drifting=[],
        gain=None,
    )
    stretches = []
    if is_session(usable.lengths, alpha):
        blocks = Blocks.of(usable, ~bins)
        stretches = find_lost(usable, blocks)
        others = np.setdiff1d(np.arange(len(columns)), [each.neuron for each in stretches])
        figures["drifting"] = columns[others[drifting(blocks.means[:, others])]].tolist()
        figures["gain"] = shared_gain(blocks.means[:, others])

    trial, step = np.nonzero(usable.valid)
    for neuron, start, stop in stretches:
        first, last = ([int(places[trial[i]]), int(step[i])] for i in (start, stop - 1))
        figures["lost"].append(LostUnit(neuron=int(columns[neuron]), first=first, last=last))
    if not ((artefacts and bins.any()) or (lost and stretches)):
        return Screened(recording, figures)
    missing = np.isnan(recording._with_gaps) | (artefacts & bins[..., None])
    for neuron, start, stop in stretches if lost else ():
        missing[trial[start:stop], step[start:stop], columns[neuron]] = True
    return Screened(replace(recording, missing=missing), figures)


def _joined(each: list[SessionFigures], first: list[int]) -> SessionFigures:
    """The figures of many sessions, each of whose neurons are counted from its `first`."""
    pairs, gains = list(zip(each, first, strict=True)), [own["gain"] for own in each if own["gain"]]
    return each[0] | {
        "artefacts": [place for own in each for place in own["artefacts"]],
        "duplicates": [[a + k, b + k] for own, k in pairs for a, b in own["duplicates"]],
        "lost": [u | {"neuron": u["neuron"] + k} for own, k in pairs for u in own["lost"]],
        "drifting": [neuron + k for own, k in pairs for neuron in own["drifting"]],
        "gain": float(np.median(gains)) if gains else None,
    }


def session_warnings(found: SessionFigures) -> list[str]:
    """Of whatever the user should look at in the recording itself."""
    warnings = []
    if bins := found["artefacts"]:
        where = listing((f"bin {step} of trial {trial}" for trial, step in bins), _NAMED)
        fate = _fate(found["artefacts_masked"], "mask_artefacts")
        warnings.append(
            f"Artefacts, in which many neurons jump at once: {where}, {_FROM_0}. {fate}"
        )
    if units := found["lost"]:
        who = "; ".join(_lost_in_words(units))
        warnings.append(
            f"Units that appear or vanish, as when an electrode moves: {who}, {_FROM_0}. "
            + _fate(found["lost_masked"], "mask_lost")
        )
    if pairs := found["duplicates"]:
        who = listing((f"{one} and {other}" for one, other in pairs), _NAMED)
        warnings.append(
            f"Duplicated units, whose noise is too alike for two cells: neurons {who}, {_FROM_0}. "
            "They count twice in the fit, so keep one of each pair."
        )
    return warnings


def session_notes(found: SessionFigures) -> list[str]:
    """Of what every session has some of, and the default fit has terms for."""
    notes = []
    if (count := len(found["drifting"])) >= _FEWEST_DRIFTING:
        notes.append(
            f"The baselines of {count:,} neurons drift through the session. The default fit takes "
            "that out, unless lrrnn_trainer.drift=false: set it if the trials are sorted by "
            "condition, and not by time."
        )
    if gain := found["gain"]:
        notes.append(
            f"The neurons share a slow gain, with an s.d. of {gain:.0%}. The default fit takes "
            "that out, unless lrrnn_trainer.gain=false."
        )
    return notes


def _lost_in_words(units: list[LostUnit]) -> list[str]:
    """A phrase for each of the first stretches, with all the neurons that are silent in it."""
    by_stretch: dict[str, list[int]] = {}
    for unit in units:
        (first, start), (last, stop) = unit["first"], unit["last"]
        when = f"bins {start} to {stop}" if first == last else f"trials {first} to {last}"
        by_stretch.setdefault(when, []).append(unit["neuron"])
    phrases = [
        f"neuron {listing(who, _NAMED)} silent in {when}" for when, who in by_stretch.items()
    ]
    return phrases[:_NAMED] + [f"{len(phrases) - _NAMED} more stretches"] * (len(phrases) > _NAMED)


def _fate(is_masked: bool, key: str) -> str:
    if is_masked:
        return f"Those values are left out of the fit and its scores; {key}=false keeps them."
    return f"Those values are fitted. lrrnn_trainer=auto with {key}=true leaves them out."
