"""Start the command line, whatever files of the user's are on Python's path.

It stands outside the packages, because any of their names may be taken.
"""

import os
import sys
from pathlib import Path
from typing import NoReturn

_PACKAGES = ("stockout", "equilibrium", "abm", "empirics", "experiments")


def _hides_a_package(entry: str) -> bool:
    folder = Path(entry).resolve()
    names = (name + ending for name in _PACKAGES for ending in ("", ".py"))
    is_ours = folder == Path(__file__).resolve().parent
    return not is_ours and any(os.access(folder / name, os.F_OK) for name in names)


def main() -> NoReturn:
    """Search such folders last, here and in the workers, which inherit the path."""
    sys.path.sort(key=_hides_a_package)
    from experiments.cli import program

    program.main()
