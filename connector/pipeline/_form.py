"""The stages that choose a network's form from the data: the inputs' delay, α, the rank and φ."""

from dataclasses import replace

from connector.checks._records import Choices
from connector.datasets.base import Data
from connector.model._figures import RankFigures
from connector.pipeline.plan import Plan
from connector.pipeline.settings import Settings
from connector.support import Context
from connector.support._stage import Stage
from connector.trainers._forecasting.delay import Delay, estimate_delay
from connector.trainers.base import Trainer
from connector.trainers.problem import Problem
from connector.trainers.rank import RankCurve
from connector.trainers.state_space.time_constant import TimeConstant


def choose_form(
    data: Data, plan: Plan, settings: Settings, context: Context
) -> tuple[Problem, Choices]:
    """The problem to fit, with whatever is left to the data, and the evidence."""
    recording, trainer, model = plan.recording, plan.trainer, plan.model_digest
    held_out, choices = recording.split(context.spawn("split").rng()), Choices()
    activation = data.activation if plan.activation == "auto" else plan.activation
    problem = Problem(recording, plan.rank or 1, plan.alpha, activation, held_out)

    if (stated := plan._input_delay) is not None:
        delay = Delay(stated, stated, stated, identified=True)
    else:
        delay = Stage("input_delay", _delay, problem, settings.tau != "auto").result(context)
        choices = replace(choices, input_delay=delay.figures(recording.bin_width))
    problem, tau = replace(problem, input_delay=delay.bins), None
    if settings.tau == "auto":
        tau = Stage("tau", _alpha, trainer, problem, plan.rank, model).result(context)
    if plan.rank is None:
        at_alpha = replace(problem, alpha=tau.alpha) if tau else problem
        curve = Stage("rank", _rank, trainer, at_alpha, model).result(context)
        settings.check(curve.rank)
        problem, choices = replace(problem, rank=curve.rank), replace(choices, rank=_figures(curve))
    if tau is not None:
        for bins in sorted({delay.low, delay.high} - {delay.bins}):
            if tau.identified:
                given = trainer, replace(problem, input_delay=bins), problem.rank, model
                tau = tau._beside(Stage("tau", _alpha, *given).result(context), plan.alpha)
        assert recording.bin_width is not None
        problem = replace(problem, alpha=tau.alpha)
        choices = replace(choices, tau=tau.in_seconds(recording.bin_width))
    if plan.activation == "auto":
        r2 = Stage("activation", _activation, trainer, problem, model).result(context)
        problem = replace(problem, activation=next(iter(r2)))
        choices = replace(choices, activation={"r2": r2})
    return problem, choices


def _figures(curve: RankCurve) -> RankFigures:
    return RankFigures(
        rank=curve.rank,
        r2=curve.r2,
        error=curve.error,
        clear=curve.clear,
        predictive=curve.predictive,
    )


def _delay(problem: Problem, knows_alpha: bool, context: Context) -> Delay:
    return estimate_delay(problem, knows_alpha)


# A trainer may read a `model` file, whose digest is therefore an argument of each of its stages.


def _alpha(
    trainer: Trainer, problem: Problem, rank: int | None, model: str, context: Context
) -> TimeConstant:
    return trainer.choose_alpha(problem, rank, context)


def _rank(trainer: Trainer, problem: Problem, model: str, context: Context) -> RankCurve:
    return trainer.choose_rank(problem, context)


def _activation(
    trainer: Trainer, problem: Problem, model: str, context: Context
) -> dict[str, float]:
    return trainer.choose_activation(problem, context)
