import pytest


@pytest.fixture(autouse=True)
def no_advice(request, monkeypatch):
    """Advice costs seconds for every poor fit, so only the tests marked `advised` pay for it."""
    if not request.node.get_closest_marker("advised"):
        monkeypatch.setattr("fastwsindy.identification.what_would_help", lambda *_, **__: "")
