"""How a command ends when something is wrong: a line or two, a non-zero status, no traceback."""

import codecs
import io
import logging
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from connector.errors import ConnectorError

_SPELLINGS = {
    "α": "alpha",
    "μ": "mu",
    "λ": "lambda",
    "τ": "tau",
    "φ": "phi",
    "×": "x",
    "ᵀ": "^T",
    "²": "^2",
}


def brief(error: BaseException) -> str | None:
    """The message for an error that a user can mend, or None for one that is a bug."""
    # OmegaConf is not imported here, so that Ctrl-C is handled from the first moment.
    if isinstance(error, ConnectorError) or type(error).__module__.startswith("omegaconf"):
        return str(error)
    if isinstance(error, MemoryError) or re.search("out of memory|can't allocate", str(error)):
        return (
            "Out of memory. Use fewer trials or neurons, wider bins or a smaller sample_size; or, "
            "if it was a GPU's memory, device=cpu."
        )
    if isinstance(error, OSError) and error.errno:
        where = f" at {error.filename}" if error.filename else ""
        return f"{error.strerror}{where}. Free some space, or set hydra.run.dir to another folder."
    return None


@contextmanager
def clean_exit() -> Iterator[None]:
    """Turn Ctrl-C and the errors that a user can mend into a message and an exit status."""
    _suit_the_surroundings()
    try:
        yield
    except KeyboardInterrupt:
        print("\nInterrupted. The same command will reuse the finished stages.", file=sys.stderr)
        sys.exit(130)
    except Exception as error:
        if (message := brief(error)) is None:
            raise
        sys.exit(f"Error: {message}")


def _suit_the_surroundings() -> None:
    """Keep a command from failing over what it inherits: an encoding, or a notebook's backend."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="connector")
    os.environ["MPLBACKEND"] = "agg"
    logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)
    logging.getLogger("fontTools").setLevel(logging.ERROR)  # It lists every glyph of each PDF.


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """α as "alpha", and the like, for an output that cannot hold the symbol."""
    assert isinstance(error, UnicodeEncodeError)
    symbols = error.object[error.start : error.end]
    spelt = (_SPELLINGS.get(s) or s.encode("ascii", "backslashreplace").decode() for s in symbols)
    return "".join(spelt), error.end


codecs.register_error("connector", _spell_out)
