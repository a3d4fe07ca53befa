"""The stability check as stages: four refits, which start early, and their comparison."""

from connector.checks.refits import Refit, RefitAnswer, Refits
from connector.checks.stability import compare_refits
from connector.model import Fit
from connector.model._figures import Stability, TauFigures
from connector.pipeline.plan import Plan
from connector.pipeline.settings import Settings
from connector.support import Array, Context
from connector.support._stage import Stage
from connector.trainers.problem import Problem


def refits_of(
    plan: Plan, settings: Settings, form: Fit | Problem, tau: TauFigures | None, context: Context
) -> Refits | None:
    """The refits, if they are wanted and can be made.

    Args:
        form: The first fit, or its problem if it is still to be made.
    """
    recording, kept = plan.recording, 0.0
    if isinstance(form, Fit):
        kept, network = form.calcium_kept, form.network
        form = Problem(
            recording,
            network.rank,
            network.alpha,
            network.activation,
            form.held_out,
            input_delay=form.input_delay,
        )
    given = plan.trainer.keeps_network or plan.model_digest
    if not settings.stability or given or recording.shape[2] < 4 * form.rank:
        return None
    alphas = None
    if tau and tau["identified"] and recording.bin_width:
        alphas = recording.bin_width / tau["high"], recording.bin_width / tau["low"]
    return Refits(form, plan.trainer, context.spawn("stability"), kept, alphas)


class Refitting:
    """The `refits`, which the context's helper begins at once."""

    def __init__(self, refits: Refits, context: Context) -> None:
        self.refits = refits
        self.stages = [Stage(name, Refit._make, refits.refit(name)) for name in refits.names]
        for stage in self.stages:
            stage.start(context)

    def compare(self, fit: Fit, mu: Array, settings: Settings, context: Context) -> Stability:
        """How they agree. One that fails costs the check, and neither the run nor a later try."""
        try:
            answers: list[RefitAnswer | str] = [stage.result(context) for stage in self.stages]
        except Exception as error:  # A user's trainer may fail on part of a recording in any way.
            return {"failed": str(error) or type(error).__name__}
        given = fit, mu, settings.ridge, settings.K
        return Stage("stability", compare_refits, self.refits, answers, *given).result(context)
