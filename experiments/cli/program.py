"""Run the command line, and turn failures into messages and exit statuses."""

import atexit
import gc
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import experiments.cli.fetching
import experiments.cli.macro
import experiments.cli.micro
import experiments.cli.models
import experiments.cli.recovery
import experiments.cli.replication
import experiments.cli.sweeping  # noqa: F401 (each of these registers its commands)
from experiments.cli.app import app, tell
from stockout import InputError, StockoutError


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Exit with 0 when done, 1 when the answer is no, 2 for bad input and 130 after Ctrl-C."""
    if arguments is None:
        # The process is ours. Searching the libraries' objects for cycles, while they load and
        # again at exit, would take a third of a short command's time.
        gc.set_threshold(10_000)
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy code page must not crash a finished run
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            app(arguments, prog_name="stockout")
    except StockoutError as error:
        tell(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        tell(f"error: {error.filename or 'input or output'}: {error.strerror or error}")
        sys.exit(2)
    except MemoryError:
        tell("error: out of memory; use fewer agents or workers, or a coarser grid")
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
    sys.exit(0)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    tell(f"warning: {message}")
