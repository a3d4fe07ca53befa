"""Which of many sessions do not follow the common dynamics."""

import numpy as np
from scipy.special import gammaincc

from connector.checks._same_circuit.exchanges import white
from connector.checks._same_circuit.field_scores import FieldScores, session_of_pieces
from connector.checks.structure import SIGNIFICANCE
from connector.model import Fit, whitening_basis
from connector.model._figures import SessionsFigures
from connector.support import Context

_LEAST_RATE = 0.05
"""Of a departure's χ², beyond chance, in each time constant. With hundreds of trials any two days
differ clearly. Below this, it takes some fifty trials of a second even to notice."""


def with_departures(fit: Fit, context: Context) -> SessionsFigures:
    """The trainer's figures of the sessions, with the test of each against all the others."""
    figures: SessionsFigures = fit.metrics["sessions"]
    rng, session, each = context.rng(), session_of_pieces(fit), []
    field = FieldScores.of(fit.change_basis(whitening_basis(fit.network.M)).in_stretches(), rng)
    scores = white(field.scores, 0 * session)
    freedom = np.mean(np.sum(scores**2, axis=1))
    for index, (own, one) in enumerate(zip(figures["each"], fit.sessions, strict=True)):
        rows = session == index
        chi2 = np.sum(scores[rows].sum(axis=0) ** 2) / (rows.sum() * np.mean(~rows))
        p = float(gammaincc(freedom / 2, chi2 / 2)) if freedom else 1.0
        is_clear = p * len(fit.sessions) <= SIGNIFICANCE
        is_large = chi2 - freedom > _LEAST_RATE * one.lengths.sum() * fit.network.alpha
        is_apart = is_clear and is_large and own["own"] > own["common"]
        each.append(own | {"p_value": p, "follows": not is_apart})
    return figures | {"each": each}
