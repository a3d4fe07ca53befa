"""Every experiment, in the order of the paper."""

from experiments import benchmarks, context_task, degeneracy, other_solutions, rat

EXPERIMENTS = {
    experiment.name: experiment
    for experiment in (
        degeneracy.FIGURE2,
        degeneracy.FIGURE3,
        benchmarks.FIGURE4,
        rat.FIGURE5,
        benchmarks.FIGURES_S1_S3,
        other_solutions.FIGURE_S4,
        other_solutions.FIGURE_S5,
        benchmarks.FIGURE_S6,
        benchmarks.FIGURE_S7,
        context_task.FIGURES_S8_S9,
        context_task.FIGURE_S10,
        rat.FIGURE_S11,
        rat.FIGURE_S12,
    )
}
