"""The paper's figures and tables, each composed from pipeline runs: `python -m experiments`."""
