"""`fetch`, against a mock of FRED on loopback. No test may reach any other address."""

import hashlib
import json
import shutil
import ssl
import subprocess
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest

import experiments
from empirics import fred
from empirics.series import read_series

GDP = b"observation_date,GDPC1\r\n2000-01-01,1.5\r\n2000-04-01,2.5\r\n"
RATE = b"DATE,DFF\n2000-01-20,.\n2000-01-21,5.4\n"
BOT_CHECK = b"<!DOCTYPE html><title>Just a moment...</title>"
KEY = "0123456789abcdef" * 2


def observations(count=3):
    values = {"2000-01-01": "1.50", "2000-04-01": "2.5", "2000-07-01": "."}
    rows = [{"date": date, "value": value} for date, value in values.items()]
    return json.dumps({"count": count, "observations": rows}).encode()


def answer(body=GDP, status=200, **headers):
    def send(handler):
        handler.send_response(status)
        for key, value in ({"Content_Length": len(body)} | headers).items():
            handler.send_header(key.replace("_", "-"), value)
        handler.end_headers()
        handler.wfile.write(body)

    return send


def stall(handler):
    handler.server.over.wait(30)


def trickle(handler):
    answer(b"", Content_Length=10**6)(handler)
    while not handler.server.over.wait(0.01):
        handler.wfile.write(b"D")


def hang_up(handler):
    handler.close_connection = True


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        script = self.server.script
        with suppress(OSError):
            (script.pop(0) if len(script) > 1 else script[0])(self)

    def log_message(self, *_):
        """Keep the tests' standard error for the command's own words."""


@pytest.fixture(autouse=True)
def server(monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as mock:
        mock.script, mock.requests, mock.pauses, mock.over = [answer()], [], [], threading.Event()
        mock.url = f"http://127.0.0.1:{mock.server_port}"
        monkeypatch.setenv("STOCKOUT_FRED_URL", mock.url)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("FRED_API_KEY", raising=False)
        monkeypatch.setattr(fred, "_API", f"{mock.url}/api")
        monkeypatch.setattr(fred, "_FRED", f"{mock.url}/default")
        clock = SimpleNamespace(monotonic=fred.time.monotonic, sleep=mock.pauses.append)
        monkeypatch.setattr(fred, "time", clock)
        thread = threading.Thread(target=mock.serve_forever, args=(0.01,))
        thread.start()
        yield mock
        mock.over.set()
        mock.shutdown()
        thread.join()


def test_raw_files_are_kept_byte_for_byte_and_can_be_read(cli, server):
    server.script = [answer(), answer(RATE)]
    run = cli("fetch", "gdpc1", "DFF", "GDPC1", "--out", "data", "--json")
    assert server.requests == [f"/graph/fredgraph.csv?id={name}" for name in ("GDPC1", "DFF")]
    assert (Path("data/GDPC1.csv").read_bytes(), Path("data/DFF.csv").read_bytes()) == (GDP, RATE)
    gdp, rate = run.results["series"]
    assert (gdp["sha256"], gdp["frequency"]) == (hashlib.sha256(GDP).hexdigest(), "quarterly")
    assert (rate["last"], rate["rows"], rate["frequency"]) == ("2000-01-21", 2, "other")
    assert list(read_series("data/GDPC1.csv", "GDPC1")["GDPC1"]) == [1.5, 2.5]


def test_with_a_key_the_api_is_used_and_the_key_is_kept_nowhere(cli, server, monkeypatch):
    monkeypatch.setenv("FRED_API_KEY", f" {KEY}\n")
    monkeypatch.delenv("STOCKOUT_FRED_URL")
    server.script = [answer(observations())]
    run = cli("fetch", "gdpc1", "--out", "data", "--json")
    query = f"series_id=GDPC1&file_type=json&api_key={KEY}"
    assert server.requests == [f"/api/fred/series/observations?{query}"]
    expected = "observation_date,GDPC1\n2000-01-01,1.50\n2000-04-01,2.5\n2000-07-01,\n"
    assert Path("data/GDPC1.csv").read_text() == expected
    assert run.results["series"][0]["frequency"] == "quarterly"
    files = [file.read_bytes() for file in Path("data").rglob("*") if file.is_file()]
    assert KEY.encode() not in b"".join([*files, run.out.encode(), run.err.encode()])


@pytest.mark.parametrize(
    ("reply", "status", "message"),
    [
        (
            answer(f"The value {KEY} for variable api_key is wrong".encode(), 400),
            2,
            "accept the key",
        ),
        (answer(b'{"error_message": "The series does not exist."}', 400), 2, "no series GDPC1"),
        (answer(status=403), 1, "check FRED_API_KEY"),
        (answer(status=500), 1, "answered 500"),
        (answer(b"[]"), 1, "did not answer with the observations"),
        (answer(observations(count=4)), 1, "3 of 4 observations"),
        (
            lambda handler: handler.wfile.write(f"{handler.path}\n".encode()),
            1,
            "could not download",
        ),
    ],
)
def test_the_apis_failures_are_explained_without_the_key(
    cli, server, monkeypatch, reply, status, message
):
    monkeypatch.setenv("FRED_API_KEY", KEY)
    server.script = [reply]
    run = cli("fetch", "GDPC1")
    assert (run.status, message in run.err, KEY in run.err) == (status, True, False)


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl makes the mock's certificate")
def test_an_unknown_certificate_is_explained_and_not_retried(cli, server):
    make = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=mock -keyout key -out certificate"
    subprocess.run(make.split(), check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain("certificate", "key")
    accept = server.get_request
    server.get_request = lambda: (context.wrap_socket(accept()[0], server_side=True), None)
    run = cli("fetch", "GDPC1", "--base-url", server.url.replace("http", "https"))
    assert (run.status, server.pauses) == (1, [])
    assert "SSL_CERT_FILE" in run.err


def test_no_version_is_ever_lost(cli, server):
    revised = GDP.replace(b"2.5", b"2.6")
    Path("data").mkdir()
    Path("data/GDPC1.csv").write_bytes(b"my own")
    server.script = [answer(), answer(), answer(revised), answer(RATE), answer(status=500)]
    statuses = [cli("fetch", "GDPC1", "--out", "data", "--no-report").status for _ in range(3)]
    statuses += [cli("fetch", "DFF", "GDPC1", "--out", "data", "--no-report").status]
    assert statuses == [0, 0, 0, 1]
    assert Path("data/GDPC1.csv").read_bytes() == revised
    kept = sorted(file.read_bytes() for file in Path("data/raw").iterdir())
    assert kept == sorted([b"my own", GDP, revised, RATE])


def test_the_option_outranks_the_environment(server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = experiments.fetch("GDPC1", base_url=f"{server.url}/mirror/", report=False)
    assert server.requests == ["/mirror/graph/fredgraph.csv?id=GDPC1"]
    assert (outcome.folder / "GDPC1.csv").read_bytes() == GDP


def test_passing_faults_are_retried_with_bounded_pauses(server):
    cut_short = answer(GDP[:-3], Content_Length=len(GDP))
    busy = answer(status=429, Retry_After=86400)
    server.script = [answer(status=503), hang_up, busy, cut_short, answer()]
    assert fred.download("GDPC1", retries=4) == GDP
    assert server.pauses == [0.5, 1, 20, 4]


@pytest.mark.parametrize(
    ("reply", "status", "tries", "message"),
    [
        (answer(status=500), 1, 3, "in 3 tries: the server answered 500"),
        (stall, 1, 3, "timed out"),
        (trickle, 1, 3, "timed out"),
        (answer(status=403), 1, 1, "(403); get a free key"),
        (answer(BOT_CHECK), 1, 1, "checks for bots; get a free key"),
        (answer(BOT_CHECK, 503), 1, 1, "checks for bots; get a free key"),
        (answer(status=404), 2, 1, "there is no series GDPC1"),
        (answer(b"<!DOCTYPE html>\n<p>Error"), 2, 1, "did not answer with a CSV file of GDPC1"),
        (answer(RATE), 2, 1, "did not answer with a CSV file of GDPC1"),
        (answer(b"DATE,GDPC1\n"), 2, 1, "no observations"),
    ],
)
def test_failures_are_explained_and_leave_nothing(cli, server, reply, status, tries, message):
    server.script = [reply]
    timeout = 0.1 if message == "timed out" else 30
    run = cli("fetch", "GDPC1", "--retries", 2, "--timeout", timeout, "--out", "data")
    assert (run.status, len(server.pauses) + 1) == (status, tries)
    assert message in run.err and not Path("data").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["GDPC1", "GDPC1,GDPPOT"], "is not a FRED id"),
        (["data/GDPC1"], "is not a FRED id"),
        (["GDPC1", "--timeout", "nan"], "timeout must be"),
        (["GDPC1", "--retries", "1000"], "retries must be"),
        (["GDPC1", "--base-url", "not an address"], "is not a base address"),
    ],
)
def test_bad_input_is_refused_before_any_request(cli, server, arguments, message):
    run = cli("fetch", *arguments)
    assert (run.status, server.requests) == (2, [])
    assert message in run.err
