"""Certificates, outside tools, and ways to read a live server's log and metrics."""

import json
import os
import shutil
import socket
import subprocess
import sys
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from http.client import HTTPConnection
from ipaddress import ip_address
from pathlib import Path

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from prometheus_client.parser import text_string_to_metric_families

import drssd
from tests.datasets import annual
from tests.servers import running_server, wait_until

TOKENS = {"rates": "rates-4f1d9c0b7a2e8d63", "equities": "equities-b85e07c3d1a9f246"}


def small_problem(**changes):
    return drssd.Problem(annual(), **{"radius": 0.1, "slack": 0.01} | changes)


class Authority:
    """Signs certificates for loopback. `file` is its own certificate."""

    def __init__(self, directory, name):
        self._directory = directory
        self._key = ec.generate_private_key(ec.SECP256R1())
        self._name = x509.Name.from_rfc4514_string(f"CN={name}")
        self.file = self._sign(name, self._name, self._key, x509.BasicConstraints(True, None))

    def issue(self, stem, subject=None, *, uri=None, days=1):
        """The files of a certificate and its key, as `drssd.connect` names them."""
        key = ec.generate_private_key(ec.SECP256R1())
        key_file = self._directory / f"{stem}.key"
        key_file.write_bytes(pem_of(key))
        name = x509.Name.from_rfc4514_string(subject or f"CN={stem}")
        other = x509.UniformResourceIdentifier(uri) if uri else None
        names = x509.SubjectAlternativeName([other or x509.IPAddress(ip_address("127.0.0.1"))])
        return {"cert_file": self._sign(stem, name, key, names, days), "key_file": key_file}

    def _sign(self, stem, name, key, extension, days=1):
        now = datetime.now(UTC)
        period = now - timedelta(days=7), now + timedelta(days=days)
        serial = x509.random_serial_number()
        builder = x509.CertificateBuilder(self._name, name, key.public_key(), serial, *period)
        signed = builder.add_extension(extension, critical=False).sign(self._key, hashes.SHA256())
        path = self._directory / f"{stem}.crt"
        path.write_bytes(signed.public_bytes(serialization.Encoding.PEM))
        return path


def pem_of(key, password=None):
    locked = password and serialization.BestAvailableEncryption(password)
    return key.private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.PKCS8,
        locked or serialization.NoEncryption(),
    )


def tls_flags(files):
    return "--tls-cert", files["cert_file"], "--tls-key", files["key_file"]


def write_tokens(path, tokens):
    """Replaces the file in one step, as an operator should."""
    draft = path.with_suffix(".new")
    draft.write_text("".join(f"{name} {token}\n" for name, token in tokens.items()))
    return draft.replace(path)


@contextmanager
def monitored_server(directory, *flags, env=None, ready=True):
    """A running server, with the address of its metrics as `monitor`."""
    env = {"DRSSD_METRICS_LISTEN": "127.0.0.1:0"} | (env or {})
    with running_server(directory, *flags, env=env, ready=ready) as server:
        server.monitor = server.wait_for_log(r"metrics on ([^\s\"]+)")[1]
        yield server


def refusal(*flags, env=None):
    """How a server that must not start ends.

    Its metrics port is taken, so even a server with a broken guard stops before it binds --listen.
    """
    with socket.create_server(("127.0.0.1", 0)) as taken:
        metrics = {"DRSSD_METRICS_LISTEN": f"127.0.0.1:{taken.getsockname()[1]}"}
        return run(sys.executable, "-m", "drssd_server", *flags, env=metrics | (env or {}))


def run(*command, env=None, cwd=None):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("DRSSD_")}
    return subprocess.run(
        list(map(str, command)),
        env=inherited | (env or {}),
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=240,
    )


def output_of(*command, **settings):
    """What a command that must succeed prints."""
    ended = run(*command, **settings)
    assert ended.returncode == 0, ended.stdout + ended.stderr
    return ended.stdout


def tool(name):
    """The path of a program. CI must have it; elsewhere the test is skipped without it."""
    path = shutil.which(name, path=Path(sys.executable).parent) or shutil.which(name)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs the program {name}")
    return path


def http_get(address, path):
    """The status and the body."""
    with closing(HTTPConnection(address, timeout=60)) as connection:
        connection.request("GET", path)
        response = connection.getresponse()
        return response.status, response.read().decode()


def samples(server):
    _, text = http_get(server.monitor, "/metrics")
    return [sample for family in text_string_to_metric_families(text) for sample in family.samples]


def total(found, name, **labels):
    """The sum of the samples that have this name and these labels. There must be some."""
    values = [s.value for s in found if s.name == name and labels.items() <= s.labels.items()]
    assert values, f"no series {name}{labels}"
    return sum(values)


def log_lines(server):
    """Fails on any whole line that is not JSON."""
    return [json.loads(line) for line in server.log().split("\n")[:-1]]


def logged(server, **fields):
    """Waits for the first line that has these fields."""

    def look():
        return next((line for line in log_lines(server) if fields.items() <= line.items()), None)

    return wait_until(look)
