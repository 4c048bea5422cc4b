"""Download one series from FRED's keyless CSV service, which is not a documented API."""

import http.client
import os
import re
import time
import urllib.error
import urllib.parse
import urllib.request

from stockout import InputError, StockoutError, __version__

ADDRESS_VARIABLE = "STOCKOUT_FRED_URL"
_FRED = "https://fred.stlouisfed.org"
_PATH = "/graph/fredgraph.csv"
_PASSING = {408, 425, 429, 500, 502, 503, 504}
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 20.0
_MAX_BYTES = 50_000_000


class _PassingFault(Exception):
    """A failure that another try may not meet, with the seconds that the server asks for."""

    def __init__(self, cause: str, pause: float = 0.0) -> None:
        super().__init__(cause)
        self.pause = pause


def series_id(name: str) -> str:
    """A checked id, in FRED's capitals."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_]{0,63}", name.strip()):
        raise InputError(f"'{name}' is not a FRED id; give ids like GDPC1, with spaces between")
    return name.strip().upper()


def service_address(base_url: str | None = None) -> str:
    """The CSV service under `base_url`, else under $STOCKOUT_FRED_URL, else FRED's own."""
    base = (base_url or os.environ.get(ADDRESS_VARIABLE) or _FRED).strip().rstrip("/")
    try:
        parts = urllib.parse.urlsplit(base)
        is_valid = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        is_valid = False
    if not is_valid or re.search(r"[^!-~]|[?#@]", base):
        raise InputError(f"'{base}' is not a base address; give one like {_FRED}")
    return base if base.endswith(".csv") else base + _PATH


def check_limits(timeout: float, retries: int) -> None:
    """Refuse limits that would allow an endless wait."""
    if not 0 < timeout <= 3600:
        raise InputError(f"timeout must be above 0 and at most 3600 seconds, but is {timeout}")
    if not isinstance(retries, int) or not 0 <= retries <= 10:
        raise InputError(f"retries must be a whole number from 0 to 10, but is {retries}")


def download(
    name: str, *, base_url: str | None = None, timeout: float = 30.0, retries: int = 3
) -> bytes:
    """The raw CSV file of one series. Only passing faults are retried, with growing pauses."""
    name = series_id(name)
    check_limits(timeout, retries)
    url = f"{service_address(base_url)}?id={name}"
    for attempt in range(retries + 1):
        try:
            return _checked(_get(url, name, timeout), name, url)
        except _PassingFault as fault:
            cause = str(fault)
            if attempt < retries:
                time.sleep(min(max(_FIRST_PAUSE * 2**attempt, fault.pause), _LONGEST_PAUSE))
    tries = f"{retries + 1} tries" if retries else "1 try"
    raise StockoutError(
        f"could not download {name} from {url} in {tries}: {cause}; try again later, "
        "or save the CSV file from the series' page in a browser"
    )


def _get(url: str, name: str, timeout: float) -> bytes:
    request = urllib.request.Request(url, headers={"User-Agent": f"stockout/{__version__}"})
    deadline, body = time.monotonic() + timeout, bytearray()
    try:
        with urllib.request.urlopen(request, timeout=timeout) as response:
            # The socket's time-out applies to each read, so a trickle needs a deadline too.
            while chunk := response.read1(1 << 16):
                body += chunk
                if time.monotonic() > deadline:
                    raise TimeoutError
                if len(body) > _MAX_BYTES:
                    raise StockoutError(f"{url} sent more than any series holds; check the address")
            if response.length:
                raise _PassingFault("the connection closed before the end of the file")
    except urllib.error.HTTPError as error:
        error.close()
        if error.code in _PASSING:
            asked = error.headers.get("Retry-After", "")
            pause = float(asked) if asked.isdecimal() else 0.0
            raise _PassingFault(f"the server answered {error.code}", pause) from None
        if error.code in (400, 404):
            raise InputError(f"there is no series {name} at {url}; check its id") from None
        raise StockoutError(f"{url} refused the request for {name} ({error.code})") from None
    except (OSError, http.client.HTTPException) as error:
        reason = getattr(error, "reason", error)
        is_late = isinstance(reason, TimeoutError)
        raise _PassingFault(f"timed out after {timeout:g} s" if is_late else str(reason)) from None
    return bytes(body)


def _checked(body: bytes, name: str, url: str) -> bytes:
    """A bad id can come back as a web page with status 200, so the header must name the series."""
    lines = body.decode("utf-8-sig", errors="replace").splitlines()
    if not lines:
        raise _PassingFault("the answer was empty")
    header = [cell.strip('" ').upper() for cell in lines[0].split(",")]
    if header[0] not in ("DATE", "OBSERVATION_DATE") or header[1:] != [name]:
        raise InputError(f"{url} did not answer with a CSV file of {name}; check the id")
    if not any(line.strip() for line in lines[1:]):
        raise InputError(f"{url} has no observations of {name}; check the id")
    return body
