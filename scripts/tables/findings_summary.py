"""The table of accuracy.md that adds up four sections, finding by finding."""

import re
from collections.abc import Iterator, Mapping, Sequence

from scripts.tables.records import Record, Row

Rows = Sequence[Mapping[str, str]]


def findings_summary(records: Mapping[str, Record]) -> Iterator[Row]:
    """How often each finding is supported where it is false, and where it is true."""
    yield "Finding", "Where it is false", "Supported", "Where it is true", "Supported"
    false, known, taus, (sham, real) = (
        [dict(zip(records[name].rows[0], row, strict=True)) for row in records[name].rows[1:]]
        for name in ("false_passes", "kinds", "time_constant", "lasers")
    )
    # These two tables have no column of draws, but each row gives their number in another.
    known = [row | {"Draws": str(_sum(r"on (?:all )?(\d+)", row["Named"]))} for row in known]
    taus = [row | {"Draws": row["Identified"].split()[-1]} for row in taus]

    noise, pulses = _named(false, "smoothed noise"), _named(taus, "pulses")
    driven, typed = _named(known, "inputs without recurrence"), _named(known, "quadstable")
    untyped = [row for row in known if row not in typed]
    yield (
        "Fit",
        *("smoothed noise", _supported(noise, "Fit")),
        *(f"{len(known)} kinds of known dynamics", _supported(known, "Fit")),
    )
    yield (
        "Dynamics",
        *("noise, and shared latents without dynamics", _supported(false, "Dynamics")),
        *("the same", _supported(known, "Dynamics")),
    )
    yield (
        "μ",
        *("those, and inputs without recurrence", _supported([*false, *driven], "μ")),
        *("pulses, with `tau=auto`", _supported(pulses, "μ")),
    )
    yield (
        "τ identified",
        *("no inputs", _supported(_named(taus, "no inputs"), "Identified")),
        *("the same", _supported(pulses, "Identified")),
    )
    yield (
        "Cell types",
        *("known dynamics without types", _supported(untyped, "Types")),
        "the quadstable network, at noise 1 and as `hz`",
        ", and ".join(_supported([row], "Types") for row in typed),
    )
    yield (
        "Prediction",
        *("a sham laser", _supported([sham], "Supported")),
        *("a real one", _supported([real], "Supported")),
    )


def _named(rows: Rows, start: str) -> Rows:
    return [row for row in rows if row["Recording"].startswith(start)]


def _supported(rows: Rows, column: str) -> str:
    """Such as "8 of 9 (+1)", from cells such as "3" and "2 (+1)"."""
    passes, more = (sum(_sum(part, row[column]) for row in rows) for part in (r"^\d+", r"\+\d+"))
    draws = sum(int(row["Draws"]) for row in rows)
    return f"{passes} of {draws}" + (f" (+{more})" if more else "")


def _sum(pattern: str, cell: str) -> int:
    return sum(map(int, re.findall(pattern, cell)))
