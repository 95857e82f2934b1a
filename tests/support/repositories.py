"""Git repositories for tests."""

import subprocess
from pathlib import Path


def git(*words, folder="."):
    command = ["git", "-C", folder, "-c", "user.name=Test", "-c", "user.email=test@example.org", *words]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()


def commit(folder=".", message="A step"):
    git("add", "--all", folder=folder)
    git("commit", "--allow-empty", "-m", message, folder=folder)
    return git("rev-parse", "HEAD", folder=folder)


def contents():
    """Every file of the working tree and of git's own folder."""
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
