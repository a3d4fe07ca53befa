"""The things that the method is about: a recording, a network, a fit and a distribution."""

from connector.model.activations import ACTIVATIONS, ActivationName
from connector.model.basis import standard_basis, whitening_basis
from connector.model.by_products import OtherStart, Teacher
from connector.model.distribution import ConnectivityDistribution, Density
from connector.model.fitted import OPENING_BINS, Fit
from connector.model.measured import LEAST_VARIANCE, with_noise
from connector.model.network import LowRankRNN, augment, filter_inputs, next_inputs, unfiltered
from connector.model.observation import Gaussian, Poisson
from connector.model.paths import Paths
from connector.model.recording import FOLDS, CalciumDecay, Kind, Recording, check_alike
from connector.model.region import Region, visited_region
