import pytest


@pytest.fixture
def without_table(monkeypatch):
    """The table for 8-bit video has an allowance, and tests, of its own."""
    monkeypatch.setattr("tonestream.kernels.cpu.backend.can_tabulate", lambda *_: False)
