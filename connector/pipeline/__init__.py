"""The chain of stages with its settings, cache and run folder, and the Python API."""
