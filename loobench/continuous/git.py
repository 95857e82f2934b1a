"""Copying a revision, or the working tree, out of a git repository. The repository is only read."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from loobench.core.errors import InputError, warn
from loobench.core.wording import first_few

# A git hook sets these, and they would turn commands meant for a copy on the repository itself.
_REPOSITORY_VARIABLES = ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_COMMON_DIR", "GIT_OBJECT_DIRECTORY")
_SUBMODULE_MODE = "160000"


@dataclass(frozen=True)
class Revision:
    """A commit under the name that the user gave it. The working tree is ``uncommitted`` on top of its commit."""

    name: str
    commit: str
    uncommitted: bool = False

    @property
    def with_commit(self) -> str:
        return f"{self} (on {self.commit[:8]})" if self.uncommitted else str(self)

    def __str__(self) -> str:
        if self.uncommitted:
            return "the working tree"
        return self.name if self.commit.startswith(self.name) else f"{self.name} ({self.commit[:8]})"


class GitError(InputError):
    """A git command that failed, with git's own reason."""


def detached_environment() -> dict[str, str]:
    """This process's environment, without what ties git to one repository."""
    return {name: value for name, value in os.environ.items() if name not in _REPOSITORY_VARIABLES}


@dataclass(frozen=True)
class _Git:
    """Runs git in a working tree or, with ``variables`` that say so, on git's own folder of a submodule."""

    folder: Path
    variables: dict[str, str] = field(default_factory=dict)

    def __call__(self, *words: str, given: str = "", **variables: str) -> str:
        settings = ["-c", "core.splitIndex=false", "-c", "core.sparseCheckout=false", "-c", "core.fsmonitor=false"]
        command = ["git", "--no-optional-locks", *settings, "-C", str(self.folder), *words]
        environment = detached_environment() | self.variables | variables
        try:
            ended = subprocess.run(command, input=os.fsencode(given), capture_output=True, env=environment)
        except FileNotFoundError:
            raise InputError("this command needs git, which is not on the path") from None
        if ended.returncode:
            raise GitError(" ".join(os.fsdecode(ended.stderr).removeprefix("fatal: ").split()))
        return os.fsdecode(ended.stdout).removesuffix("\n")

    def commit(self, name: str) -> str:
        """The commit that a name stands for, or an empty text."""
        try:
            # In two steps, since a suffix would become part of a search such as ":/fix".
            found = self("rev-parse", "--verify", "--end-of-options", name)
            return self("rev-parse", "--verify", "--end-of-options", f"{found}^{{commit}}")
        except GitError:
            return ""

    def index_entries(self) -> Iterator[tuple[str, str, str]]:
        """The mode, object and path of each entry."""
        for entry in filter(None, self("ls-files", "--stage", "-z").split("\0")):
            description, _, path = entry.partition("\t")
            mode, name, _ = description.split()
            yield mode, name, path

    def submodules(self) -> dict[str, str]:
        """The commit of each submodule, by its path."""
        return {path: name for mode, name, path in self.index_entries() if mode == _SUBMODULE_MODE}


def find_repository(folder: Path) -> Path:
    """The top of the working tree that holds ``folder``."""
    try:
        return Path(_Git(folder)("rev-parse", "--show-toplevel")).resolve()
    except GitError as error:
        raise InputError(f"this command must run inside a git working tree. git says: {error}") from None


def find_revision(repository: Path, name: str | None) -> Revision:
    """The commit that ``name`` stands for, or without a name the working tree."""
    git, asked = _Git(repository), "HEAD" if name is None else name
    if not (commit := git.commit(asked)).isalnum():
        is_shallow = git("rev-parse", "--is-shallow-repository") == "true"
        advice = " This clone is shallow; `git fetch --unshallow` gets the rest." if is_shallow else ""
        raise InputError(f"{asked!r} is not a commit, branch or tag of this repository.{advice}")
    return Revision(asked, commit, uncommitted=name is None)


def check_out(repository: Path, revision: Revision, target: Path) -> dict[str, str]:
    """Write all of a revision's files to ``target``, with its submodules.

    Returns the submodules that this machine does not have: each one's commit, by its path.
    """
    try:
        return _check_out(_Git(repository), revision, target, _submodule_sources(repository, target))
    except GitError as error:
        raise InputError(f"cannot check out {revision}: {error}") from None


def require_like_trees(revisions: list[Revision], lacking: list[dict[str, str]]) -> None:
    """Refuse revisions that would differ by a submodule which could not be checked out."""
    advice = "`git submodule update --init --recursive`"
    for revision, own, other in zip(revisions, lacking, reversed(lacking), strict=True):
        for path, commit in own.items() - other.items():
            raise InputError(
                f"{revision} needs the submodule {path} at {commit[:8]}, which this clone does not have, so the two "
                f"trees would be unlike. Check that revision out once and run {advice}"
            )
    if lacking[0]:
        warn(f"Both revisions run without the submodule {first_few(lacking[0])}, which {advice} gets.")


def are_the_same(repository: Path, base: Revision, new: Revision) -> bool:
    """Whether both are one commit, with no change on top of it."""
    return base.commit == new.commit and not (new.uncommitted and _Git(repository)("status", "--porcelain"))


def between(repository: Path, good: list[str], bad: str) -> list[str]:
    """The commits in the history of ``bad`` and of no ``good`` one, those that best halve the rest first."""
    listed = _Git(repository)("rev-list", "--bisect-all", bad, "--not", *good)
    return [line.split()[0] for line in listed.splitlines()]


def is_ancestor(repository: Path, earlier: str, later: str) -> bool:
    return not _Git(repository)("rev-list", "--max-count=1", earlier, "--not", later)


def summary_of(repository: Path, commit: str) -> str:
    """A commit's name and subject."""
    return _Git(repository)("log", "-1", "--no-show-signature", "--format=%H %s", commit)


def _submodule_sources(repository: Path, target: Path) -> list[_Git]:
    """Every repository within this one. A submodule that has since been moved or put away is still among them."""
    git, sources = _Git(repository), []
    for path in git.submodules():
        if (repository / path / ".git").exists():
            sources += [_Git(repository / path), *_submodule_sources(repository / path, target)]
    for option in ("--git-dir", "--git-common-dir"):
        for config in (repository / git("rev-parse", option) / "modules").rglob("config"):
            if (config.parent / "objects").is_dir():
                sources.append(_Git(config.parent, {"GIT_DIR": str(config.parent), "GIT_WORK_TREE": str(target)}))
    return sources


def _check_out(source: _Git, revision: Revision, target: Path, submodules: list[_Git]) -> dict[str, str]:
    target.mkdir(parents=True, exist_ok=True)
    _borrow_history(source, revision.commit, target)
    index = str(target / ".git" / "index")
    source("read-tree", revision.commit, GIT_INDEX_FILE=index)
    if revision.uncommitted:
        wanted = _copy_working_tree(source.folder, target)
    else:
        source("checkout-index", "--all", f"--prefix={target.as_posix()}/", GIT_INDEX_FILE=index)
        wanted = _Git(target).submodules()
    lacking: dict[str, str] = {}
    for path, commit in wanted.items():
        if found := next((each for each in submodules if each.commit(commit)), None):
            inner = _check_out(found, Revision(path, commit), target / path, submodules)
            lacking |= {f"{path}/{name}": inner_commit for name, inner_commit in inner.items()}
        else:
            lacking[path] = commit
    return lacking


def _borrow_history(source: _Git, commit: str, target: Path) -> None:
    """Make ``target`` a repository at ``commit``, for builds that take their version from git's tags.

    Unlike ``git worktree``, this registers nothing with the original, so a kill leaves nothing behind there.
    """
    object_format = source("rev-parse", "--show-object-format")
    _Git(target)("init", "--quiet", "--template=", f"--object-format={object_format}")
    shared = source.folder / source("rev-parse", "--git-common-dir")
    (target / ".git/objects/info/alternates").write_bytes(os.fsencode(shared / "objects") + b"\n")
    if (shared / "shallow").exists():
        shutil.copy(shared / "shallow", target / ".git")
    tags = source("for-each-ref", "--format=create %(refname) %(objectname)", "refs/tags")
    updates = [*tags.splitlines(), f"update HEAD {commit}", ""]
    _Git(target)("update-ref", "--no-deref", "--stdin", given="\n".join(updates))


def _copy_working_tree(repository: Path, target: Path) -> dict[str, str]:
    """Copy all that git does not ignore, so that builds and caches go to the copy and later edits do not.

    Returns the commit of each submodule that is not there to be copied, by its path.
    """
    git = _Git(repository)
    _write_sparse_files(git, target)
    wanted, listed = git.submodules(), git("ls-files", "--cached", "--others", "--exclude-standard", "-z")
    for name in set(filter(None, listed.split("\0"))):
        source = repository / name
        # The folder for temporary files may itself lie in the working tree.
        if target.is_relative_to(source):
            continue
        if source.is_symlink() or source.is_file():
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(source, target / name, follow_symlinks=False)
        elif (source / ".git").exists():
            wanted.pop(name, None)
            inner = _copy_working_tree(source, target / name)
            wanted |= {Path(name, path).as_posix(): commit for path, commit in inner.items()}
    return wanted


def _write_sparse_files(git: _Git, target: Path) -> None:
    """Write the files that a sparse checkout leaves out. They are part of the tree, and not deleted from it."""
    tagged = git("ls-files", "-t", "-z").split("\0")
    hidden = {entry[2:] for entry in tagged if entry.startswith("S ") and not os.path.lexists(git.folder / entry[2:])}
    if hidden:
        lines = "".join(f"{mode} {name}\t{path}\0" for mode, name, path in git.index_entries() if path in hidden)
        with tempfile.TemporaryDirectory() as folder:
            index = str(Path(folder, "index"))
            git("update-index", "-z", "--index-info", given=lines, GIT_INDEX_FILE=index)
            git("checkout-index", "--all", f"--prefix={target.as_posix()}/", GIT_INDEX_FILE=index)
