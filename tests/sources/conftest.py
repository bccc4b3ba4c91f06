import json

import pytest

from fastwsindy.cli.main import main


@pytest.fixture
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(in_a_folder, capsys):
    """The command's JSON, or None if it refused, and what it said on standard error."""

    def identify(*arguments):
        status = main(["identify", *map(str, arguments), "--json", "--lhs", "u_t"])
        out, err = capsys.readouterr()
        assert status == (0 if out else 2)
        return json.loads(out or "null"), err

    return identify
