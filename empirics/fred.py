"""Download one series from FRED: by its API if there is a key, else by its keyless CSV service."""

import http.client
import json
import os
import re
import ssl
import time
import urllib.error
import urllib.parse
import urllib.request
from contextlib import suppress

from stockout import InputError, StockoutError, __version__

ADDRESS_VARIABLE, KEY_VARIABLE = "STOCKOUT_FRED_URL", "FRED_API_KEY"
_FRED, _PATH = "https://fred.stlouisfed.org", "/graph/fredgraph.csv"
_API, _API_PATH = "https://api.stlouisfed.org", "/fred/series/observations"
_BOT_CHECK = re.compile(
    rb"captcha|just a moment|challenge|are (a )?human|robot\b|\bbots?\b"
    rb"|enable javascript|access denied",
    re.IGNORECASE,
)
_BY_HAND = "save the CSV file from the series' page in a browser"
_PASSING = {408, 425, 429, 500, 502, 503, 504}
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 20.0
_MAX_BYTES = 50_000_000


class DownloadError(StockoutError):
    """The server cannot be reached, or its answer is no."""

    exit_status = 1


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


def _key() -> str:
    return os.environ.get(KEY_VARIABLE, "").strip()


def service_address(base_url: str | None = None) -> str:
    """The service under `base_url`, else under $STOCKOUT_FRED_URL, else FRED's own."""
    host, path = (_API, _API_PATH) if _key() else (_FRED, _PATH)
    base = (base_url or os.environ.get(ADDRESS_VARIABLE) or host).strip().rstrip("/")
    try:
        parts = urllib.parse.urlsplit(base)
        is_valid = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        is_valid = False
    if not is_valid or re.search(r"[^!-~]|[?#@]", base):
        shown = base.partition("?")[0]  # the rest may hold a key
        raise InputError(f"'{shown}' is not a base address; give one like {host}, with no query")
    if _key() and base == _FRED:
        return _API + _API_PATH
    return base if base.endswith((".csv", _API_PATH)) else base + path


def check_limits(timeout: float, retries: int) -> None:
    """Refuse limits that would allow an endless wait."""
    if not 0 < timeout <= 3600:
        raise InputError(f"timeout must be above 0 and at most 3600 seconds, but is {timeout}")
    if not isinstance(retries, int) or not 0 <= retries <= 10:
        raise InputError(f"retries must be a whole number from 0 to 10, but is {retries}")


def download(
    name: str, *, base_url: str | None = None, timeout: float = 30.0, retries: int = 3
) -> bytes:
    """One series as a CSV file. Only passing faults are retried, with growing pauses."""
    name = series_id(name)
    check_limits(timeout, retries)
    address, key = service_address(base_url), urllib.parse.quote(_key(), safe="")
    is_api = address.endswith(_API_PATH)
    # Messages show `url`, which never holds the key.
    url = f"{address}?series_id={name}&file_type=json" if is_api else f"{address}?id={name}"
    for attempt in range(retries + 1):
        try:
            body = _get(url, f"&api_key={key}" if is_api else "", name, timeout)
            if body.lstrip()[:1] == b"<" and _BOT_CHECK.search(body):
                raise _refusal(url, "answered with a page that checks for bots")
            return _checked(_csv(body, name, url) if is_api and body else body, name, url)
        except _PassingFault as fault:
            cause = str(fault).replace(key, "...") if key else str(fault)
            if attempt < retries:
                time.sleep(min(max(_FIRST_PAUSE * 2**attempt, fault.pause), _LONGEST_PAUSE))
    tries = f"{retries + 1} tries" if retries else "1 try"
    raise DownloadError(
        f"could not download {name} from {url} in {tries}: {cause}; try again later, or {_BY_HAND}"
    )


def _refusal(url: str, what: str) -> DownloadError:
    fix = f"get a free key at https://fredaccount.stlouisfed.org/apikeys and set {KEY_VARIABLE}"
    if _API_PATH in url:
        fix = f"check {KEY_VARIABLE}, try from another network"
    return DownloadError(f"{url} {what}; {fix}, or {_BY_HAND}")


def _explained(error: urllib.error.HTTPError, name: str, url: str) -> Exception:
    """The server's own words are searched but never repeated, because they may quote the key."""
    body = b""
    with error, suppress(OSError, http.client.HTTPException):
        body = error.read(1 << 16)
    is_page = body.lstrip()[:1] == b"<"
    if error.code in (403, 429, 503) and is_page and _BOT_CHECK.search(body):
        return _refusal(url, f"refused the request ({error.code}) with a page that checks for bots")
    if error.code in _PASSING:
        asked = error.headers.get("Retry-After", "")
        pause = float(asked) if asked.isdecimal() else 0.0
        return _PassingFault(f"the server answered {error.code}", pause)
    if error.code in (400, 401) and re.search(rb"variable api_key|api.key is", body, re.IGNORECASE):
        return InputError(f"FRED does not accept the key in {KEY_VARIABLE}; copy it again")
    if error.code in (400, 404):
        return InputError(f"there is no series {name} at {url}; check its id")
    return _refusal(url, f"refused the request for {name} ({error.code})")


def _get(url: str, secret: str, name: str, timeout: float) -> bytes:
    request = urllib.request.Request(
        url + secret, headers={"User-Agent": f"stockout/{__version__}"}
    )
    deadline, body = time.monotonic() + timeout, bytearray()
    try:
        with urllib.request.urlopen(request, timeout=timeout) as response:
            # The socket's time-out applies to each read, so a trickle needs a deadline too.
            while chunk := response.read1(1 << 16):
                body += chunk
                if time.monotonic() > deadline:
                    raise TimeoutError
                if len(body) > _MAX_BYTES:
                    raise DownloadError(f"{url} sent more than any series holds; check the address")
            if response.length:
                raise _PassingFault("the connection closed before the end of the file")
    except urllib.error.HTTPError as error:
        raise _explained(error, name, url) from None
    except (OSError, http.client.HTTPException) as error:
        reason = getattr(error, "reason", error)
        if isinstance(reason, ssl.SSLCertVerificationError):
            raise DownloadError(
                f"the certificate of {url} cannot be verified ({reason.verify_message}); on macOS "
                "run Python's 'Install Certificates.command', and behind a proxy set SSL_CERT_FILE "
                "to your organisation's certificates"
            ) from None
        is_late = isinstance(reason, TimeoutError)
        raise _PassingFault(f"timed out after {timeout:g} s" if is_late else str(reason)) from None
    return bytes(body)


def _csv(body: bytes, name: str, url: str) -> bytes:
    """The API's observations, digit for digit, laid out as in FRED's own CSV files."""
    try:
        answer = json.loads(body)
        rows = [f"{row['date']},{row['value']}".removesuffix(".") for row in answer["observations"]]
        count = int(answer.get("count", len(rows)))
    except (ValueError, KeyError, TypeError):
        raise _refusal(url, f"did not answer with the observations of {name}") from None
    if count > len(rows):
        raise DownloadError(f"{url} sent {len(rows):,} of {count:,} observations; {_BY_HAND}")
    return "\n".join([f"observation_date,{name}", *rows, ""]).encode()


def _checked(body: bytes, name: str, url: str) -> bytes:
    """A bad id can come back as a web page with status 200, so the header must name the series."""
    lines = body.decode("utf-8-sig", errors="replace").splitlines()
    if not lines:
        raise _PassingFault("the answer was empty")
    header = [cell.strip('" ').upper() for cell in lines[0].split(",")]
    if header[0] not in ("DATE", "OBSERVATION_DATE") or header[1:] != [name]:
        raise InputError(
            f"{url} did not answer with a CSV file of {name}; check the id, or {_BY_HAND}"
        )
    if not any(line.strip() for line in lines[1:]):
        raise InputError(f"{url} has no observations of {name}; check the id")
    return body
