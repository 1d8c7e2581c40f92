import os

import pytest

# Before NumPy loads: BLAS's spinning threads would slow the other test workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

_SLOW_NAMES = {"cuda", "test_cluster.py", "test_docs.py", "test_install.py", "test_endurance.py"}
_SLOW_NAMES |= {"test_command_line.py", "test_sources.py", "test_the_nine_trials", "test_the_long_trials"}
_SLOW_FIXTURES = {"browser", "threads_cluster", "build"}


def pytest_collection_modifyitems(items):
    for item in items:
        names = {item.path.parent.name, item.path.name, item.originalname}
        if names & _SLOW_NAMES or _SLOW_FIXTURES & set(item.fixturenames):
            item.add_marker("slow")


@pytest.fixture
def cli(capsys):
    """Run the command line in this process; returns its status, standard output and standard error."""
    from tonestream.cli import main

    def run(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def pq_clip(tmp_path_factory):
    """Half a second of 96×64 PQ with audio. Not to be changed."""
    from tests.support.clips import make_clip

    return make_clip(tmp_path_factory.mktemp("clips") / "pq.mp4", audio=True)
