"""How a command ends when something is wrong: a line or two, a non-zero status, no traceback."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from connector.errors import ConnectorError


def brief(error: BaseException) -> str | None:
    """The message for an error that a user can mend, or None for one that is a bug."""
    # OmegaConf is not imported here, so that Ctrl-C is handled from the first moment.
    if isinstance(error, ConnectorError) or type(error).__module__.startswith("omegaconf"):
        return str(error)
    if (
        isinstance(error, MemoryError)
        or "out of memory" in str(error)
        or "can't allocate" in str(error)
    ):
        return "Out of memory. Use fewer trials or neurons, wider bins, or a smaller sample_size."
    if isinstance(error, OSError) and error.errno:
        where = f" at {error.filename}" if error.filename else ""
        return f"{error.strerror}{where}. Free some space, or set hydra.run.dir to another folder."
    return None


@contextmanager
def clean_exit() -> Iterator[None]:
    """Turn Ctrl-C and the errors that a user can mend into a message and an exit status."""
    try:
        yield
    except KeyboardInterrupt:
        print("\nInterrupted. The same command will reuse the finished stages.", file=sys.stderr)
        sys.exit(130)
    except Exception as error:
        if (message := brief(error)) is None:
            raise
        sys.exit(f"Error: {message}")
