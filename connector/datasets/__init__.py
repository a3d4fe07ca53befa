"""Datasets: simulated networks and tasks, and readers for the files that users bring."""
