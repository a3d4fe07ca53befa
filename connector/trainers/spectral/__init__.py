"""The fit for rates without noise: a factorisation of the rates, then a regression for N."""
