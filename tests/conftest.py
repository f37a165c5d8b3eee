import pytest

import drssd


@pytest.fixture(scope="session")
def client(tmp_path_factory):
    """One embedded server for all the tests that only need answers. It takes jobs too."""
    with drssd.local(workers=2, state_dir=tmp_path_factory.mktemp("jobs")) as client:
        yield client


@pytest.fixture(scope="session")
def address(client):
    """Where that server listens, for the command line and for plain gRPC stubs."""
    client._transport.wait_until_ready()
    return client._transport.server.address
