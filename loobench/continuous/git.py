"""Copying a revision, or the working tree, out of a git repository. The repository is only read."""

import os
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from loobench.core.errors import InputError

# A git hook sets these, and they would turn commands meant for a copy on the repository itself.
_REPOSITORY_VARIABLES = ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_COMMON_DIR", "GIT_OBJECT_DIRECTORY")
_SUBMODULE_MODE = "160000"


@dataclass(frozen=True)
class Revision:
    """A commit under the name that the user gave it. The working tree is ``uncommitted`` on top of its commit."""

    name: str
    commit: str
    uncommitted: bool = False

    def __str__(self) -> str:
        if self.uncommitted:
            return "the working tree"
        return self.name if self.commit.startswith(self.name) else f"{self.name} ({self.commit[:8]})"


class GitError(InputError):
    """A git command that failed, with git's own reason."""


def detached_environment() -> dict[str, str]:
    """This process's environment, without what ties git to one repository."""
    return {name: value for name, value in os.environ.items() if name not in _REPOSITORY_VARIABLES}


def _git(folder: Path, *words: str, given: str = "", **variables: str) -> str:
    settings = ["-c", "core.splitIndex=false", "-c", "core.sparseCheckout=false", "-c", "core.fsmonitor=false"]
    command = ["git", "--no-optional-locks", *settings, "-C", str(folder), *words]
    try:
        ended = subprocess.run(
            command, input=os.fsencode(given), capture_output=True, env=detached_environment() | variables
        )
    except FileNotFoundError:
        raise InputError("`continuous` needs git, which is not on the path") from None
    if ended.returncode:
        raise GitError(" ".join(os.fsdecode(ended.stderr).removeprefix("fatal: ").split()))
    return os.fsdecode(ended.stdout).removesuffix("\n")


def find_repository(folder: Path) -> Path:
    """The top of the working tree that holds ``folder``."""
    try:
        return Path(_git(folder, "rev-parse", "--show-toplevel")).resolve()
    except GitError as error:
        raise InputError(f"`continuous` must run inside a git working tree. git says: {error}") from None


def find_revision(repository: Path, name: str | None) -> Revision:
    """The commit that ``name`` stands for, or without a name the working tree."""
    asked = "HEAD" if name is None else name
    try:
        # In two steps, since a suffix would become part of a search such as ":/fix".
        found = _git(repository, "rev-parse", "--verify", "--end-of-options", asked)
        commit = _git(repository, "rev-parse", "--verify", "--end-of-options", f"{found}^{{commit}}")
    except GitError:
        commit = ""
    if not commit.isalnum():
        is_shallow = _git(repository, "rev-parse", "--is-shallow-repository") == "true"
        advice = " This clone is shallow; `git fetch --unshallow` gets the rest." if is_shallow else ""
        raise InputError(f"{asked!r} is not a commit, branch or tag of this repository.{advice}")
    return Revision(asked, commit, uncommitted=name is None)


def check_out(repository: Path, revision: Revision, target: Path) -> None:
    """Write a revision's files to ``target``, with its submodules."""
    target.mkdir(parents=True, exist_ok=True)
    index = str(target / ".git" / "index")
    try:
        _borrow_history(repository, revision.commit, target)
        _git(repository, "read-tree", revision.commit, GIT_INDEX_FILE=index)
        if revision.uncommitted:
            _copy_working_tree(repository, target)
            return
        _git(repository, "checkout-index", "--all", f"--prefix={target.as_posix()}/", GIT_INDEX_FILE=index)
        entries = _git(target, "ls-files", "--stage", "-z").split("\0")
    except GitError as error:
        raise InputError(f"cannot check out {revision}: {error}") from None
    for entry in entries:
        if entry.startswith(_SUBMODULE_MODE):
            description, _, path = entry.partition("\t")
            if (repository / path / ".git").exists():
                submodule = Revision(f"the submodule {path} of {revision.name}", description.split()[1])
                check_out(repository / path, submodule, target / path)


def _borrow_history(repository: Path, commit: str, target: Path) -> None:
    """Make ``target`` a repository at ``commit``, for builds that take their version from git's tags.

    Unlike ``git worktree``, this registers nothing with the original, so a kill leaves nothing behind there.
    """
    object_format = _git(repository, "rev-parse", "--show-object-format")
    _git(target, "init", "--quiet", "--template=", f"--object-format={object_format}")
    shared = repository / _git(repository, "rev-parse", "--git-common-dir")
    (target / ".git/objects/info/alternates").write_bytes(os.fsencode(shared / "objects") + b"\n")
    if (shared / "shallow").exists():
        shutil.copy(shared / "shallow", target / ".git")
    tags = _git(repository, "for-each-ref", "--format=create %(refname) %(objectname)", "refs/tags")
    updates = [*tags.splitlines(), f"update HEAD {commit}", ""]
    _git(target, "update-ref", "--no-deref", "--stdin", given="\n".join(updates))


def _copy_working_tree(repository: Path, target: Path) -> None:
    """Copy all that git does not ignore, so that builds and caches go to the copy and later edits do not."""
    listed = _git(repository, "ls-files", "--cached", "--others", "--exclude-standard", "-z")
    for name in set(filter(None, listed.split("\0"))):
        source = repository / name
        # The folder for temporary files may itself lie in the working tree.
        if target.is_relative_to(source):
            continue
        if source.is_symlink() or source.is_file():
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(source, target / name, follow_symlinks=False)
        elif (source / ".git").exists():
            _copy_working_tree(source, target / name)
