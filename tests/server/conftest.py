import psycopg
import pytest

from tests.server.serving import PASSWORD, clinic, serving


@pytest.fixture(scope="session")
def served(tmp_path_factory):
    """The URL of a server that all tests share. See `clinic` for what it holds."""
    with serving(clinic(tmp_path_factory.mktemp("served")), "--table", "wards") as server:
        yield server.url


@pytest.fixture
def pg(served):
    with psycopg.connect(served, password=PASSWORD, autocommit=True) as con:
        yield con
