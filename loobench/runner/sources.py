"""The code that a component runs, found by following imports, and whether another machine has the same."""

import hashlib
import importlib.util
import sys
import sysconfig
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Self

from loobench.core.component import Component
from loobench.registry.files import written_imports

_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))
_CHUNK_BYTES = 1 << 20


def file_digest(path: Path) -> str:
    """A digest of a file's content, in which text is the same whether git checked it out with LF or with CRLF."""
    digest = hashlib.sha256()
    with path.open("rb") as file:
        # A chunk runs to the end of a line, so that no CR is parted from its LF.
        while chunk := file.read(_CHUNK_BYTES) + file.readline():
            if b"\0" in chunk:
                file.seek(0)
                return hashlib.file_digest(file, "sha256").hexdigest()[:16]
            digest.update(chunk.replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


@dataclass(frozen=True)
class Sources:
    """Modules whose text matters, and installed libraries, for which the version stands in."""

    files: dict[str, Path]
    digests: dict[str, str]
    libraries: dict[str, str]

    def digest(self) -> str:
        """Depends on content alone, so that a folder can be moved and its run resumed."""
        parts = [*sorted(self.digests.values()), *sorted(map(str, self.libraries.items()))]
        return hashlib.sha256(" ".join(parts).encode()).hexdigest()[:16]


def find_module(name: str) -> ModuleSpec | None:
    """Locate a module without importing it or its parents."""
    if getattr(sys.modules.get(name), "__spec__", None):
        return sys.modules[name].__spec__
    parent, _, leaf = name.rpartition(".")
    try:
        if not parent:
            return importlib.util.find_spec(name)
        package = find_module(parent)
        locations = package and package.submodule_search_locations
        return PathFinder.find_spec(leaf, list(locations)) if locations else None
    except (ImportError, ValueError):
        return None


@cache
def _distributions() -> dict[str, list[str]]:
    return dict(metadata.packages_distributions())


@cache
def library_version(package: str) -> str:
    """The version of the distribution that offers an importable package, or an empty text."""
    try:
        return metadata.version({"sklearn": "scikit-learn"}.get(package, package))
    except metadata.PackageNotFoundError:
        return " ".join(metadata.version(name) for name in _distributions().get(package, []))


class SourceFinder:
    """Follows imports, reading each file once. Make a new one for each run, since files change."""

    def __init__(self) -> None:
        self._scanned: dict[str, tuple[str, set[str]]] = {}
        #: All that has been followed so far, by where it started.
        self.found: dict[tuple[frozenset[str], frozenset[str]], Sources] = {}

    def of_component(self, component: Component) -> Sources:
        defining = [cls.__module__ for cls in type(component).__mro__ if issubclass(cls, Component)]
        return self.of_modules(defining, component.imported_modules())

    def of_modules(self, own: Iterable[str], named: Iterable[str] = ()) -> Sources:
        """Follow ``own`` modules through their packages wherever those are installed, and through local files."""
        roots = frozenset(own), frozenset(filter(None, named))
        if roots not in self.found:
            self.found[roots] = self._follow(*roots)
        return self.found[roots]

    def _follow(self, own: frozenset[str], named: frozenset[str]) -> Sources:
        own_packages = {name.partition(".")[0] for name in own}
        sources, seen, pending = Sources({}, {}, {}), {"loobench"}, [*own, *named]
        while pending:
            name = pending.pop()
            package, parent = name.partition(".")[0], name.rpartition(".")[0]
            if name in seen:
                continue
            seen.add(name)
            if package not in own_packages and package != "loobench" and _is_installed(package):
                if package not in sys.stdlib_module_names:
                    sources.libraries[package] = library_version(package)
                continue
            spec = find_module(name)
            if spec and spec.origin and Path(spec.origin).is_file():
                sources.files[name] = Path(spec.origin)
                sources.digests[name], imports = self._scan(name, spec, Path(spec.origin))
                # loobench's own packages import all their modules only to register them.
                pending.extend(imports if package == "loobench" or not parent else [*imports, parent])
        return sources

    def _scan(self, name: str, spec: ModuleSpec, path: Path) -> tuple[str, set[str]]:
        if name not in self._scanned:
            package = name if spec.submodule_search_locations is not None else name.rpartition(".")[0]
            imports = set(written_imports(path, package)) if path.suffix == ".py" else set()
            if not name.startswith("loobench."):
                imports.update(_held_modules(name))
            self._scanned[name] = file_digest(path), imports
        return self._scanned[name]


def _is_installed(package: str) -> bool:
    spec = find_module(package)
    places = [spec.origin] if spec and spec.origin else list((spec and spec.submodule_search_locations) or [])
    if not places or places[0] in ("built-in", "frozen"):
        return bool(places)
    path = Path(places[0])
    return path.is_relative_to(_STANDARD_LIBRARY) or not {"site-packages", "dist-packages"}.isdisjoint(path.parts)


def _held_modules(name: str) -> Iterator[str]:
    """Modules that a loaded module holds, which catches imports by a computed name."""
    for value in vars(sys.modules[name]).values() if name in sys.modules else ():
        if isinstance(value, ModuleType):
            yield value.__name__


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
