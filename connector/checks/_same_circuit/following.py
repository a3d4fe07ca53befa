"""Which of many sessions do not follow the common dynamics."""

from connector.checks._same_circuit.exchanges import p_of_exchanges, white
from connector.checks._same_circuit.field_scores import FieldScores, session_of_pieces
from connector.checks.structure import SIGNIFICANCE
from connector.model import Fit, whitening_basis
from connector.model._figures import SessionsFigures
from connector.support import Context

_LEAST_SHARE = 0.05
"""Of what a session's own fit foretells, which the common one must miss. With hundreds of trials
any two days differ clearly, in ways that matter to no forecast."""


def with_departures(fit: Fit, context: Context) -> SessionsFigures:
    """The trainer's figures of the sessions, with the test of each against all the others."""
    figures: SessionsFigures = fit.metrics["sessions"]
    rng, session, each = context.rng(), session_of_pieces(fit), []
    field = FieldScores.of(fit.change_basis(whitening_basis(fit.network.M)).in_stretches(), rng)
    scores = white(field.scores, 0 * session)
    for index, own in enumerate(figures["each"]):
        p = p_of_exchanges(scores, 1 * (session == index), 0 * session, rng)
        matters = own["own"] - own["common"] > _LEAST_SHARE * own["own"] > 0
        follows = not (matters and p * len(figures["each"]) <= SIGNIFICANCE)
        each.append(own | {"p_value": p, "follows": follows})
    return figures | {"each": each}
