"""Tables of the docs, written from records that name the code they measured.

Nothing here imports NumPy or torch: a timed process would inherit the size of its parent.
"""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
