"""The font of every figure: Matplotlib's own, in a form that a PDF takes quickly."""

from pathlib import Path

import matplotlib
from matplotlib import font_manager

from connector.support import atomic

_NAME = "DejaVu Sans, plain"


def plain_font() -> str:
    """Register DejaVu Sans without its tables of ligatures and scripts, and return its name.

    To embed a few letters, a PDF's writer parses those tables each time, which was a quarter of a
    figure's time. The letters, and the font's own name in the PDF, are the same.
    """
    path = Path(matplotlib.get_cachedir(), f"connector-plain-{matplotlib.__version__}.ttf")
    if not path.exists():
        from fontTools.ttLib import TTFont

        font = TTFont(font_manager.findfont("DejaVu Sans"))
        for table in {"GPOS", "GSUB", "GDEF", "MATH"}.intersection(font.keys()):
            del font[table]
        with atomic(path) as file:
            font.save(file)
    font_manager.fontManager.ttflist.append(font_manager.FontEntry(fname=str(path), name=_NAME))
    return _NAME
