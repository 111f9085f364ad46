import pytest

from tests.launching import running_service


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    with running_service(tmp_path_factory.mktemp("service"), workers=2) as running:
        yield running


@pytest.fixture
def client(service):
    return service.client
