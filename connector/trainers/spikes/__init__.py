"""Latent models of single trials, which `distill` and `smc` are built on."""
