"""Text for a terminal."""

import re
import sys


def printable(text: str) -> str:
    """Keep users' text from sending control sequences to a terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "\ufffd", text)


def tell(message: str) -> None:
    """Print to standard error."""
    print(printable(message), file=sys.stderr)
