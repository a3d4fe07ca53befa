"""A verdict, and the rule for an answer that the refits must repeat."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from connector.checks._records import Measures
from connector.support import duration

Status = Literal["supported", "depends on S", "depends on α", "not supported", "not checked"]

_MANY_NEURONS = 200
"""Beyond this, more neurons are seldom what a finding lacks."""


@dataclass(frozen=True)
class Verdict:
    """One finding: its answer in a sentence, the evidence, how far it holds, and what to try."""

    answer: str
    evidence: str = ""
    status: Status = "supported"
    next: str = ""
    is_withdrawn: bool = False
    """Whether what one fit showed did not hold, and is now only part of the evidence."""
    failed: str = ""
    """The name of the test that it failed, if it is not supported."""

    @property
    def sentence(self) -> str:
        """The answer, and then the evidence."""
        return f"{self.answer} {self.evidence}".strip()

    def adding(self, evidence: str) -> "Verdict":
        """The same with further evidence."""
        return replace(self, evidence=f"{self.evidence} {evidence}".strip())

    def judged(self, status: Status, advice: str) -> "Verdict":
        """The same answer, which holds only so far."""
        return replace(self, status=status, next=advice)

    def failing(self, test: str, advice: str) -> "Verdict":
        """The same answer, which this `test` does not support."""
        return replace(self, status="not supported", next=advice, failed=test)

    def withdrawn(self, test: str, advice: str, answer: str = "That is not settled.") -> "Verdict":
        """The verdict where its answer does not hold."""
        evidence = self.evidence if self.is_withdrawn else f"In this one fit: {self.sentence}"
        return Verdict(answer, evidence, is_withdrawn=True).failing(test, advice)


def plural(count: int, noun: str) -> str:
    """ "no types", "1 type" or "4 types"."""
    return f"{count or 'no'} {noun}{'' if count == 1 else 's'}"


def p_in_words(p: float) -> str:
    """To two decimals, unless those would be zero."""
    return f"p = {p:.2f}" if p >= 0.005 else "p < 0.01"


def either(options: dict[str, bool]) -> str:
    """Advice from those of the `options` that apply to this run."""
    *first, last = [words for words, applies in options.items() if applies]
    advice = f"{', '.join(first)}, or {last}." if first else f"{last}."
    return advice[0].upper() + advice[1:]


def has_few_neurons(run: Measures) -> bool:
    """Whether more would help."""
    return run.fit["neurons"] < _MANY_NEURONS


def more_data(run: Measures) -> str:
    """What to do about a finding that does not repeat."""
    options = {"lower the rank": run.fit["rank"] > 1, "add trials": True}
    return either(options | {"record more neurons": has_few_neurons(run)})


def by_refits(
    claim: Verdict, found: object, topic: Literal["dynamics", "types"], run: Measures
) -> Verdict:
    """The verdict on a `claim` that the refits must repeat, by giving the same as was `found`.

    A refit that could not give an answer has None, and counts neither way.
    """
    if not run.stability or "failed" in run.stability:
        return without_refits(claim, run)
    of = run.stability["halves"]["of"]
    halves: Sequence[object] = run.stability["halves"][topic]
    alphas: Sequence[object] = run.stability["alpha"][topic]
    if set(halves) - {found, None}:
        claim = claim.adding(f"Halves of the {of} give {halves[0]} and {halves[1]}.")
        return claim.withdrawn("repeats on halves", more_data(run))
    if None not in halves:
        claim = claim.adding(f"Halves of the {of} give the same.")
    if set(alphas) - {found, None}:
        claim = claim.adding(f"Refits {other_alphas(run)} give {alphas[0]} and {alphas[1]}.")
        return claim.judged("depends on α", about_tau(run))
    return claim if None in alphas else claim.adding(f"Refits {other_alphas(run)} agree.")


def without_refits(claim: Verdict, run: Measures) -> Verdict:
    """The verdict where the refits were not made, or failed."""
    if run.stability:
        return claim.adding("A refit failed.").withdrawn("refits", run.stability["failed"])
    return claim.judged("not checked", "Set stability=true.")


def other_alphas(run: Measures) -> str:
    """Where the two refits of α were made."""
    if (tau := run.tau) and tau["identified"]:
        return f"at the ends of τ's interval ({duration(tau['low'])} to {duration(tau['high'])})"
    return "at half and twice α"


def about_tau(run: Measures) -> str:
    """What to do about a finding that depends on α."""
    if run.tau is None and run.recording["inputs"]:
        return "Set tau=auto, or report the result for several τ."
    return "Report the result for several τ. Trials with inputs that change quickly can fix τ."
