import tempfile

import pytest

from support.repositories import git


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    """Work in an empty repository, without a network. Returns the folder for temporary files."""
    for name in ("a repository", "scratch"):
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "a repository")
    git("init", "--initial-branch", "main")
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("TMPDIR", str(tmp_path / "scratch"))
    monkeypatch.setattr(tempfile, "tempdir", None)
    return tmp_path / "scratch"
