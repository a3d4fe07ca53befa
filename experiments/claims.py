"""A statement of the paper as a test that can pass and can fail, and its verdict."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

Numbers = dict[str, float]
Cases = dict[str, Numbers]
"""What one seed measured, by the name of what it was measured on."""


class Standing(NamedTuple):
    """The two verdicts that an experiment can give. They depend on what it was run on."""

    yes: str
    no: str


PAPERS = Standing("reproduced", "not reproduced")
"""A simulation that the paper describes."""
STAND_IN = Standing("seen on other data", "not seen on other data")
"""A public recording in place of the paper's."""
OURS = Standing("shown", "not shown")
"""A comparison that the paper does not make."""


class Control(NamedTuple):
    """What a sceptic would put in our case's place. The criterion must fail there."""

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
    changed: str = ""
    """What the test was at first, if it was changed after results were seen."""
    note: str = ""

    def is_measured(self, seeds: Sequence[Cases]) -> bool:
        """Whether every seed had the files that this claim needs."""
        return all(self.case in seed for seed in seeds)

    def passes(self, seeds: Sequence[Cases], case: str) -> int:
        """On how many seeds the criterion holds for this case."""
        return sum(bool(self.holds(seed[case])) for seed in seeds)

    def objection(self, seeds: Sequence[Cases]) -> str:
        """Why the claim does not stand, or nothing if it does."""
        if not self.is_measured(seeds):
            return "a file that it needs was not given"
        passes = self.passes(seeds, self.case)
        if passes < len(seeds):
            return f"it holds on {passes} of {len(seeds)} seeds" if passes else "it fails"
        return "its control passes too" if self.passes(seeds, self.control.case) else ""
