"""One revision's files, and the suite that it runs."""

import os
import shutil
import tomllib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from loobench.continuous.git import Revision
from loobench.core.errors import InputError, LoobenchWarning
from loobench.core.files import read_text
from loobench.suite.limits import MAX_FILE_BYTES


@dataclass(frozen=True)
class Checkout:
    """A revision of ``repository`` in a scratch ``folder``.

    The folder mirrors the whole file system, so that a relative path means the same in it, even one that leaves
    the repository.
    """

    repository: Path
    revision: Revision
    folder: Path

    @property
    def tree(self) -> Path:
        """The copy of the repository."""
        return self.mirrored(self.repository)

    def mirrored(self, path: Path) -> Path:
        """Where a path of the user's lies in this checkout."""
        real = _located(path)
        return self.folder / "files" / real.relative_to(real.anchor)

    def suite(self, source: str) -> str:
        """The revision's own copy of a suite file, with all that it names. A shipped suite's name stays a name."""
        original, own = _located(Path(source)), self.mirrored(Path(source))
        if not (own.is_file() or original.is_file()):
            return source
        self.file(original)
        for text in _strings_in(own):
            path = Path(os.path.expanduser(text))  # noqa: PTH111, since Path's own raises on an unknown user.
            if not os.path.isfile(original.parent / path):  # noqa: PTH113, since Path's own raises on a long text.
                continue
            if not path.is_absolute():
                self.file(original.parent / path)
            elif path.suffix == ".py" and path.resolve().is_relative_to(self.repository):
                raise InputError(
                    f"{source} names {text} by an absolute path, so both revisions would run the same file; "
                    "write the path relative to the suite"
                )
        return str(own)

    def file(self, path: Path) -> Path:
        """The revision's copy of a file. One that it lacks, such as data that git ignores, is lent to it."""
        original, own = _located(path), self.mirrored(path)
        if own.exists() or not original.is_file():
            return own
        if original.is_relative_to(self.repository) and original.suffix in (".py", ".toml"):
            name = original.relative_to(self.repository)
            message = f"{name} is not part of {self.revision}, which therefore runs it as it is now."
            warnings.warn(message, LoobenchWarning, stacklevel=2)
        own.parent.mkdir(parents=True, exist_ok=True)
        own.unlink(missing_ok=True)
        try:
            own.symlink_to(original)
        except OSError:
            # Windows lets few users make links.
            shutil.copy(original, own)
        return own


def _located(path: Path) -> Path:
    """An absolute path whose folders are real. The file itself may be a link, which git tracks as one."""
    return path.resolve() if path.is_dir() else path.parent.resolve() / path.name


def _strings_in(suite: Path) -> Iterator[str]:
    """Every text in a suite. Which of them are files, only the revision's plugins know."""
    try:
        pending: list[object] = [tomllib.loads(read_text(suite, MAX_FILE_BYTES))]
    except (ValueError, RecursionError):
        # The revision says what is wrong with it, and where.
        return
    while pending:
        value = pending.pop()
        if isinstance(value, str):
            yield value
        elif isinstance(value, dict):
            pending.extend(value.values())
        elif isinstance(value, list):
            pending.extend(value)
