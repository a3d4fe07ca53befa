"""Densities over per-neuron vectors: continuous normalising flows and Gaussian mixtures."""
