import pytest

from .rips import make_rip


@pytest.fixture(scope="session")
def rip(tmp_path_factory):
    return make_rip(tmp_path_factory.mktemp("rip"), rate=4)
