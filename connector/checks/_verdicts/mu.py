"""The finding on μ: its dynamic part must repeat on halves, and it must hold over α's range."""

from connector.checks._records import Measures
from connector.checks._verdicts.base import (
    Verdict,
    about_tau,
    more_data,
    other_alphas,
    plural,
    without_refits,
)
from connector.checks._verdicts.rivals import tested_directions
from connector.checks.structure import SIGNIFICANCE

_AGREEMENT = 0.7
"""The correlation at which two estimates share half of their variance."""
_LEAST_SIZE = 0.05
"""Of the velocities' variance. A smaller dynamic part is how φ's bends miss a plain decay, which
repeats because M does."""
_CHANGE = 0.3
"""Of M μᵀ with α, relative to its size. Beyond it, α matters more than the noise typically does."""
_MU = "The mean of each neuron's outgoing weights, μ,"
_NOT_FIXED = "These data do not fix the mean of each neuron's outgoing weights, μ."


def judge_mu(run: Measures) -> Verdict:
    """The first test that μ fails, if any."""
    if not run.stability or "failed" in run.stability:
        claim = Verdict("μ is the part of each neuron's outgoing weights that the dynamics fix.")
        return without_refits(claim, run)
    halves, other = run.stability["halves"], run.stability["alpha"]
    agreement, above_null, change = halves["mu_agreement"], True, max(other["mu_change"])
    evidence = f"On halves of the {halves['of']}, M μᵀ repeats at r = {agreement:.2f}."
    if part := halves.get("dynamic_part"):  # Runs of release 1.1 have none.
        if part["size"] < _LEAST_SIZE or run.dynamics["kind"] == "driven":
            evidence = "The latents only decay or follow the inputs, so μ carries no dynamics."
            advice = "Record trials that explore more states."
            return Verdict(_NOT_FIXED, evidence).failing("carries dynamics", advice)
        agreement, above_null = min(agreement, part["agreement"]), part["p_value"] <= SIGNIFICANCE
        evidence += (
            f" The part that carries the dynamics repeats at {part['agreement']:.2f}, where a null "
            f"without dynamics reaches {part['null']:.2f} one time in twenty."
        )
    if agreement < _AGREEMENT or not above_null:
        return Verdict(_NOT_FIXED, evidence).failing("repeats on halves", more_data(run))
    evidence += f" M μᵀ changes by up to {change:.0%} {other_alphas(run)}"
    if part:  # Velocities are per time constant, so that part grows as τ does.
        stretch = max(abs(run.fit["alpha"] / alpha - 1) for alpha in other["values"])
        evidence, change = f"{evidence}, and that part by {stretch:.0%}", max(change, stretch)
    evidence, tested, rank = f"{evidence}.", tested_directions(run), run.fit["rank"]
    if run.rivals:
        evidence += f" Measured perturbations tested {tested} of its {plural(rank, 'direction')}."
    if change > _CHANGE:
        answer = f"{_MU} repeats on halves of the data, but changes with the time constant."
        return Verdict(answer, evidence, "depends on α", about_tau(run))
    if run.rivals and tested < rank:
        answer = f"{_MU} repeats, but a drive from outside would too in the untested directions."
        advice = "Move the state in those with brief pulses or a laser."
        return Verdict(answer, evidence, "not checked", advice)
    return Verdict(f"{_MU} repeats when the fit is redone.", evidence)
