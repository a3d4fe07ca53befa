"""The finding on μ: its dynamic part must repeat on halves, and it must hold over α's range."""

from typing import Any

from connector.checks.structure import SIGNIFICANCE
from connector.checks.verdicts.base import (
    MORE_DATA,
    Verdict,
    about_tau,
    other_alphas,
    without_refits,
)

_AGREEMENT = 0.7
"""The correlation at which two estimates share half of their variance."""
_LEAST_SIZE = 0.05
"""Of the velocities' variance. A smaller dynamic part is how φ's bends miss a plain decay, which
repeats because M does."""
_CHANGE = 0.3
"""Of M μᵀ with α, relative to its size. Beyond it, α matters more than the noise typically does."""


def judge_mu(metrics: dict[str, Any]) -> Verdict:
    """The first test that μ fails, if any."""
    sentence = "μ is the part of each neuron's outgoing weights that the dynamics fix."
    if verdict := without_refits(sentence, metrics):
        return verdict
    halves, change = metrics["stability"]["halves"], max(metrics["stability"]["alpha"]["mu_change"])
    agreement, above_null = halves["mu_agreement"], True
    sentence = f"On halves of the {halves['of']}, M μᵀ repeats at r = {agreement:.2f}."
    if part := halves.get("dynamic_part"):  # Runs of release 1.1 have none.
        if part["size"] < _LEAST_SIZE or metrics["dynamics"]["kind"] == "driven":
            sentence = "The latents only decay or follow the inputs, so μ carries no dynamics."
            return Verdict(sentence, "not supported", "Record trials that explore more states.")
        agreement, above_null = min(agreement, part["agreement"]), part["p_value"] <= SIGNIFICANCE
        sentence += (
            f" The part that carries the dynamics repeats at {part['agreement']:.2f}, where a null "
            f"without dynamics reaches {part['null']:.2f} one time in twenty."
        )
    if agreement < _AGREEMENT or not above_null:
        return Verdict(sentence, "not supported", MORE_DATA)
    sentence += f" M μᵀ changes by up to {change:.0%} {other_alphas(metrics)}"
    if part:  # Velocities are per time constant, so that part grows as τ does.
        alphas, alpha = metrics["stability"]["alpha"]["values"], metrics["fit"]["alpha"]
        stretch = max(abs(alpha / other - 1) for other in alphas)
        sentence, change = f"{sentence}, and that part by {stretch:.0%}", max(change, stretch)
    sentence += "."
    if change > _CHANGE:
        return Verdict(sentence, "depends on α", about_tau(metrics))
    return Verdict(sentence, "supported")
