"""Every experiment, in the order of the paper."""

from experiments.benchmarks import FIGURE_S6, FIGURE_S7
from experiments.beside_findr import BESIDE_FINDR
from experiments.context_task import FIGURE_S10, FIGURES_S8_S9
from experiments.convergence import FIGURES_S1_S3
from experiments.degeneracy import FIGURE2
from experiments.dissimilarities import FIGURE4
from experiments.other_solutions import FIGURE_S4, FIGURE_S5
from experiments.rat import FIGURE5
from experiments.rat_controls import FIGURE_S11, FIGURE_S12
from experiments.silencing import FIGURE3

EXPERIMENTS = {
    experiment.name: experiment
    for experiment in (
        FIGURE2,
        FIGURE3,
        FIGURE4,
        FIGURE5,
        FIGURES_S1_S3,
        FIGURE_S4,
        FIGURE_S5,
        FIGURE_S6,
        FIGURE_S7,
        FIGURES_S8_S9,
        FIGURE_S10,
        FIGURE_S11,
        FIGURE_S12,
        BESIDE_FINDR,
    )
}
