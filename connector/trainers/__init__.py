"""Trainers: from a `Recording` to a `Fit`."""
