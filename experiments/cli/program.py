"""Run the command line, and turn failures into messages and exit statuses."""

import atexit
import gc
import os
import sys
import traceback
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NoReturn

import typer

import experiments.cli.fetching
import experiments.cli.fitting
import experiments.cli.macro
import experiments.cli.micro
import experiments.cli.models
import experiments.cli.recovery
import experiments.cli.replication
import experiments.cli.sweeping  # noqa: F401 (each of these registers its commands)
from experiments.cli.app import app
from experiments.cli.messages import tell
from stockout import InputError, NoSolutionError, StockoutError


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Exit with 0 when done, 1 for no, 2 for bad input, 3 for a failure and 130 after Ctrl-C."""
    if arguments is None:
        # The process is ours. Searching the libraries' objects for cycles, while they load and
        # again at exit, would take a third of a short command's time.
        gc.set_threshold(10_000)
        atexit.register(gc.freeze)
        os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")  # Apple's BLAS reads it as it loads
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy code page must not crash a finished run
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            program = typer.main.get_command(app)
            program.invoke = partial(_invoke, program.invoke)  # type: ignore[method-assign]
            program(arguments, prog_name="stockout")
    except KeyboardInterrupt:
        sys.exit(130)
    except Exception as error:
        _fail(error)
    sys.exit(0)


def _invoke(invoke: Callable[[Any], Any], context: Any) -> Any:
    try:
        return invoke(context)
    except (EOFError, BrokenPipeError, KeyboardInterrupt) as error:
        _fail(error)  # typer would exit with 1, which means "the answer is no"


def _fail(error: BaseException) -> NoReturn:
    if isinstance(error, KeyboardInterrupt):
        sys.exit(130)
    if isinstance(error, BrokenPipeError):  # as after `| head`, and Python would flush it again
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    if isinstance(error, StockoutError):
        tell(f"error: {error}")
        status = 1 if isinstance(error, NoSolutionError) else getattr(error, "exit_status", 3)
        sys.exit(2 if isinstance(error, InputError) else status)
    if isinstance(error, OSError):
        tell(f"error: {error.filename or 'input or output'}: {error.strerror or error}")
        sys.exit(2)
    if isinstance(error, MemoryError):
        tell("error: out of memory; use fewer agents or workers, or a coarser grid")
        sys.exit(2)
    tell("".join(traceback.format_exception(error)).rstrip())
    tell(
        "error: the command failed unexpectedly; unless the fault is in your code, please report it"
    )
    sys.exit(3)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    tell(f"warning: {message}")
