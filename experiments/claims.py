"""A statement of the paper as a test that can pass and can fail, and its verdict."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

Numbers = dict[str, float]
Cases = dict[str, Numbers]
"""What one seed measured, by the name of what it was measured on."""

REPRODUCED = "reproduced"
FALSE = "does not hold"
NO_DATA = "we lack its data"
UNKNOWN = "we do not know"
NO_TEST = "not tested"


class Control(NamedTuple):
    """A case in which the claim is untrue, so that its criterion must fail there."""

    case: str
    text: str


@dataclass(frozen=True)
class Claim:
    """One statement of the paper. The same criterion judges our `case` and its `control`."""

    text: str
    section: str
    criterion: str
    holds: Callable[[Numbers], bool]
    shown: str
    """A format string over the numbers of a case."""
    case: str
    control: Control
    paper: str = ""
    """The paper's own figures, where it gives any."""
    default: str | None = None
    """The case that has Connector's default settings in place of the paper's."""
    refuted: Callable[[Numbers], bool] | None = None
    """Evidence that the claim is false, which is more than a miss of the criterion."""
    why: str = ""
    """Shown unless the claim is reproduced."""
    note: str = ""
    """Always shown."""
    same_data: bool = False
    """Whether it is about the very recordings that we have, and not the paper's."""

    def passes(self, seeds: Sequence[Cases], case: str) -> int:
        """On how many seeds the criterion holds for this case."""
        return sum(bool(self.holds(seed[case])) for seed in seeds)

    def verdict(self, seeds: Sequence[Cases], papers_data: bool = True) -> str:
        """`papers_data` says whether we have, or can simulate, what the paper used."""
        if any(self.case not in seed for seed in seeds) or self.passes(seeds, self.control.case):
            return NO_TEST
        passes = self.passes(seeds, self.case)
        if passes == len(seeds):
            return REPRODUCED
        if not passes and self.refuted and all(self.refuted(seed[self.case]) for seed in seeds):
            return FALSE
        return UNKNOWN if papers_data or self.same_data else NO_DATA
