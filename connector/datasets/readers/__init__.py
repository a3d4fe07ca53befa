"""Readers for users' files. None guesses between readings that would give different results."""
