"""What a network or a distribution says: types, dynamics, predictions and comparisons."""

from connector.analysis.cell_types import CellTypes, Evidence, MixtureClustering, count_evidence
from connector.analysis.circuit import Circuit
from connector.analysis.conditions import choice_accuracy, choices, compare_neurons, group_means
from connector.analysis.decoding import label_to_decode
from connector.analysis.dynamics import FixedPoint, count_attractors, fixed_points
from connector.analysis.perturbation import CELL_TYPE, Perturbation, select
from connector.analysis.portrait import Portrait, portrait_of
from connector.analysis.prediction import Prediction, predict, under_inputs
from connector.analysis.silencing import Hold
