"""The sections of `scripts/accuracy.py`. Each yields the rows of one table."""
