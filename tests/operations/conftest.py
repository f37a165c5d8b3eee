import grpc
import pytest

from tests.operations.support import TOKENS, Authority, monitored_server, tls_flags, write_tokens


@pytest.fixture(scope="session")
def authority(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("certificates"), "desk")


@pytest.fixture(scope="session")
def guarded(tmp_path_factory, authority):
    """A server as a desk would run it: TLS, two callers' tokens and jobs, with its fullest log."""
    directory = tmp_path_factory.mktemp("guarded")
    flags = (
        *tls_flags(authority.issue("guarded")),
        *("--token-file", write_tokens(directory / "tokens", TOKENS)),
        *("--state-dir", directory / "state", "--log-level", "debug"),
    )
    with monitored_server(directory, *flags) as server:
        yield server


@pytest.fixture
def rates(guarded, authority):
    with guarded.connect(token=TOKENS["rates"], ca_file=authority.file) as client:
        yield client


@pytest.fixture
def channel(guarded, authority):
    """To that server, encrypted and without a token."""
    credentials = grpc.ssl_channel_credentials(authority.file.read_bytes())
    options = [("grpc.enable_http_proxy", 0)]
    with grpc.secure_channel(guarded.address, credentials, options) as channel:
        yield channel
