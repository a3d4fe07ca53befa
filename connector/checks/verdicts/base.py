"""A row of the table of findings, and the rule for an answer that the refits must repeat."""

from typing import Any, Literal, NamedTuple

from connector.support import duration

Status = Literal["supported", "depends on S", "depends on α", "not supported", "not checked"]

MORE_DATA = "Lower the rank, or add trials or neurons."


class Verdict(NamedTuple):
    """One row of the table."""

    sentence: str
    status: Status
    next: str = ""


def plural(count: int, noun: str) -> str:
    """ "no types", "1 type" or "4 types"."""
    return f"{count or 'no'} {noun}{'' if count == 1 else 's'}"


def by_refits(sentence: str, answer: object, key: str, metrics: dict[str, Any]) -> Verdict:
    """The verdict on an `answer`, from what the refits gave under `key`.

    A refit that could not give one has None, and counts neither way.
    """
    checks = metrics["stability"]
    halves, alphas, of = checks["halves"][key], checks["alpha"][key], checks["halves"]["of"]
    if set(halves) - {answer, None}:
        sentence += f" Halves of the {of} give {halves[0]} and {halves[1]}."
        return Verdict(sentence, "not supported", MORE_DATA)
    if None not in halves:
        sentence += f" Halves of the {of} give the same."
    if set(alphas) - {answer, None}:
        sentence += f" Refits {other_alphas(metrics)} give {alphas[0]} and {alphas[1]}."
        return Verdict(sentence, "depends on α", about_tau(metrics))
    if None not in alphas:
        sentence += f" Refits {other_alphas(metrics)} agree."
    return Verdict(sentence, "supported")


def without_refits(sentence: str, metrics: dict[str, Any]) -> Verdict | None:
    """The verdict where the refits were not made, or failed; None where they are there."""
    checks = metrics.get("stability", {})
    if "failed" in checks:
        return Verdict(f"{sentence} A refit failed.", "not supported", checks["failed"])
    return None if checks else Verdict(sentence, "not checked", "Set stability=true.")


def other_alphas(metrics: dict[str, Any]) -> str:
    """Where the two refits of α were made."""
    tau = metrics.get("tau", {})
    if tau.get("identified"):
        return f"at the ends of τ's interval ({duration(tau['low'])} to {duration(tau['high'])})"
    return "at half and twice α"


def about_tau(metrics: dict[str, Any]) -> str:
    """What to do about a finding that depends on α."""
    if "tau" not in metrics and metrics.get("recording", {}).get("inputs"):
        return "Set tau=auto, or report the result for several τ."
    return "Report the result for several τ. Trials with inputs that change quickly can fix τ."
