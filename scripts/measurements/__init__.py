"""The sections of `scripts/accuracy.py` and `benchmark.py`. Each yields a header, then its rows."""
