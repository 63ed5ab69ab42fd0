import pytest

from stream.links.endpoints import Endpoint
from tools.cli.children import free_endpoints


@pytest.fixture
def endpoint():
    return Endpoint(*free_endpoints(1))
