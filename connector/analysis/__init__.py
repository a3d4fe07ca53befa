"""What a network or a distribution says: types, dynamics, predictions and comparisons."""
