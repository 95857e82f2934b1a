"""The code that trials' keys were made from, which a worker on another machine must have too."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from loobench.runner.sources import Sources, file_digest, find_module, library_version


@dataclass(frozen=True)
class Requirements:
    """The digest of each module's source, the version of each library, and that of each package of those modules."""

    digests: dict[str, str] = field(default_factory=dict)
    libraries: dict[str, str] = field(default_factory=dict)
    packages: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, sources: Iterable[Sources]) -> Self:
        """Gather what this process has of these sources."""
        digests: dict[str, str] = {}
        libraries: dict[str, str] = {}
        for found in sources:
            digests |= found.digests
            libraries |= found.libraries
        packages = {name.partition(".")[0] for name in digests}
        return cls(digests, libraries, {name: library_version(name) for name in sorted(packages)})

    def differences(self, sent: Collection[str] = ()) -> list[str]:
        """How this process falls short, leaving out the modules that were ``sent`` to it."""
        found = []
        for name, wanted in (self.libraries | self.packages).items():
            version = library_version(name)
            if version and wanted and version != wanted:
                found.append(f"it has {name} {version}, not {wanted}")
            elif name in self.libraries and wanted and not version:
                found.append(f"it lacks {name} {wanted}")
        for name, digest in self.digests.items():
            if name in sent:
                continue
            spec = find_module(name)
            if not (spec and spec.origin):
                found.append(f"it lacks the module {name}")
            elif file_digest(Path(spec.origin)) != digest:
                found.append(f"its module {name} has other source code")
        return found
