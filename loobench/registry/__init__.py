"""Finding plugins, and looking their components up by name."""

import hashlib
import inspect
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, Literal

import pluggy

from loobench.core import VERSION, hooks
from loobench.core.component import Component
from loobench.core.dataset import Dataset
from loobench.core.errors import InputError, LoobenchError, suggest, warn
from loobench.core.failures import describe, is_debugging, whole_traceback
from loobench.core.learner import Learner
from loobench.core.loss import Loss
from loobench.core.method import Method
from loobench.core.metric import Metric
from loobench.core.nesting import names_from
from loobench.core.score import Score
from loobench.core.task import Task
from loobench.core.wording import listed
from loobench.registry.files import import_file as import_file
from loobench.registry.files import prepare_for

Kind = Literal["task", "learner", "loss", "score", "method", "dataset", "metric"]
BASES: dict[Kind, type[Component]] = {
    "task": Task,
    "learner": Learner,
    "loss": Loss,
    "score": Score,
    "method": Method,
    "dataset": Dataset,
    "metric": Metric,
}
#: They name the hooks, the packages of built-in components, and the topics of ``list``.
PLURALS: dict[Kind, str] = {kind: "losses" if kind == "loss" else f"{kind}s" for kind in BASES}
_BUILT_IN = "loobench"


@dataclass(frozen=True)
class Plugin:
    """A package or a file that offers components, and why it failed to load if it did."""

    origin: str
    version: str = ""
    error: str = ""
    traceback: str = ""


@dataclass(frozen=True)
class Registered:
    """A component class and the plugin that offers it."""

    cls: type[Any]
    origin: str


class Registry:
    """The components of loobench, of installed plugins, and of the given plugin files.

    Methods, scores and metrics of different tasks may share a name. In ``components``, the first of them is
    under that name, and each other under ``name (task)``.
    """

    def __init__(self, files: Iterable[Path] = (), *, installed: bool = True, kinds: Iterable[Kind] = BASES) -> None:
        self._manager = pluggy.PluginManager("loobench")
        self._manager.add_hookspecs(hooks)
        self.components: dict[Kind, dict[str, Registered]] = {kind: {} for kind in BASES}
        self.plugins = [Plugin(_BUILT_IN, VERSION)]
        #: Each plugin file that loaded, under the module name that workers must give it too.
        self.files: dict[str, Path] = {}
        self._broken_files: list[str] = []
        #: The suite files that plugins ship, and the classes that they let a saved model hold.
        self.suites: list[Path] = []
        self.saved_classes: list[type] = []
        for kind in kinds:
            self._claim(self._offers(import_module(f"loobench.{PLURALS[kind]}")), _BUILT_IN)
        points = entry_points(group="loobench") if installed else ()
        for point in sorted(points, key=lambda point: (point.name, point.value)):
            origin, version = (point.dist.name, point.dist.version) if point.dist else (point.name, "")
            self._add(Plugin(origin, version), point.load)
        self._add_files(list(dict.fromkeys(path.resolve() for path in files)))

    def _add_files(self, paths: list[Path]) -> None:
        if paths:
            prepare_for(paths)
        for path in paths:
            name = "loobench_plugin_" + hashlib.sha256(bytes(path)).hexdigest()[:12]
            shared_name = sum(other.name == path.name for other in paths) > 1
            origin = f"{path.parent.name}/{path.name}" if shared_name else path.name
            if self._add(Plugin(origin), partial(import_file, name, path)):
                self.files[name] = path
            else:
                self._broken_files.append(origin)

    def require_files(self) -> None:
        """Fail if a plugin file did not load. It was asked for by name, as an installed plugin is not."""
        if self._broken_files:
            raise LoobenchError(f"{listed(self._broken_files)} failed to load")

    def _add(self, plugin: Plugin, load: Callable[[], object]) -> bool:
        try:
            with names_from(self.create):
                offers = self._offers(load())
        except (Exception, SystemExit) as error:
            if is_debugging():
                raise
            reason = describe(error)
            warn(f"Plugin {plugin.origin} is broken and is left out. {reason}")
            self.plugins.append(replace(plugin, error=reason, traceback=whole_traceback(error)))
            return False
        self._claim(offers, plugin.origin)
        self.plugins.append(plugin)
        return True

    def _offers(self, plugin: object) -> list[tuple[Kind, type[Component]]]:
        """Call one plugin's hooks by themselves, so that a failure is known to be its own."""
        self._manager.register(plugin)
        try:
            self._manager.check_pending()
            if not self._manager.get_hookcallers(plugin):
                raise InputError("it implements no hook; mark its hook functions with @loobench.hookimpl")
            results = {kind: getattr(self._manager.hook, f"loobench_{PLURALS[kind]}")() for kind in BASES}
            self.suites += (Path(path) for paths in self._manager.hook.loobench_suites() for path in paths)
            self.saved_classes += (cls for classes in self._manager.hook.loobench_saved_classes() for cls in classes)
        finally:
            self._manager.unregister(plugin)
        offers = [
            (kind, cls)
            for kind, lists in results.items()
            for offered in lists
            for cls in ([offered] if isinstance(offered, type) else offered)
        ]
        for kind, cls in offers:
            _check_offer(kind, cls)
        return offers

    def _claim(self, offers: list[tuple[Kind, type[Component]]], origin: str) -> None:
        for kind, cls in offers:
            key = self._key(kind, cls.name, _task_of(kind, cls))
            known = self.components[kind].setdefault(key, Registered(cls, origin))
            if known.cls is not cls:
                remedy = f"rename it in {origin}" if known.origin == _BUILT_IN else "rename or remove one"
                raise InputError(f"{known.origin} and {origin} both offer a {kind} named {cls.name!r}; {remedy}")

    def _key(self, kind: Kind, name: str, task: str | None) -> str:
        first = self.components[kind].get(name)
        return name if first is None or _task_of(kind, first.cls) == task else f"{name} ({task})"

    def find(self, kind: Kind, name: str, task: str | None = None) -> type[Any]:
        """Return the class registered under ``name``; of several, that which serves ``task``."""
        known = self.components[kind]
        if name not in known:
            raise self._unknown(f"unknown {kind} {name!r}", name, [kind])
        return known.get(self._key(kind, name, task), known[name]).cls

    def kind_of(self, name: str, kinds: Sequence[Kind]) -> Kind:
        """Return the first of these kinds that has a component of this name."""
        for kind in kinds:
            if name in self.components[kind]:
                return kind
        raise self._unknown(f"no {', '.join(kinds[:-1])} or {kinds[-1]} is named {name!r}", name, kinds)

    def _unknown(self, fault: str, name: str, kinds: Sequence[Kind]) -> InputError:
        names = {known.cls.name for kind in kinds for known in self.components[kind].values()}
        broken = [plugin.origin for plugin in self.plugins if plugin.error]
        hint = f" It may belong to {' or '.join(broken)}, which failed to load." if broken else ""
        return InputError(f"{fault}. {suggest(name, names)}{hint}")

    def create(self, kind: Kind, name: str, parameters: dict[str, Any] | None = None, task: str | None = None) -> Any:
        """Return the named component with these parameters, which may name other components."""
        cls = self.find(kind, name, task)
        with names_from(self.create):
            return cls(**(parameters or {}))


@cache
def built_in(kind: Kind) -> Registry:
    """loobench's own components of one kind. A command that needs no other kind does not wait for its modules."""
    return Registry(installed=False, kinds=[kind])


@cache
def installed_registry() -> Registry:
    """Looked for once in a process."""
    return Registry()


def find_installed(kind: Kind, name: str, task: str | None = None) -> type[Any]:
    """As ``Registry().find``. It loads the installed plugins only if no built-in component is meant."""
    # A plugin's module may name a built-in component while it is itself being imported.
    registry = built_in(kind)
    if name not in registry.components[kind] or _task_of(kind, registry.find(kind, name, task)) not in (None, task):
        if name not in installed_registry().components[kind]:
            # It may have been installed since.
            installed_registry.cache_clear()
        registry = installed_registry()
    return registry.find(kind, name, task)


def create_installed(kind: Kind, name: str, parameters: dict[str, Any] | None = None, task: str | None = None) -> Any:
    """As ``Registry().create``, through ``find_installed``."""
    return find_installed(kind, name, task)(**(parameters or {}))


def _task_of(kind: Kind, cls: type[Any]) -> str | None:
    return cls.task if kind in ("score", "method", "metric") else None


def _check_learner(cls: Any) -> None:
    if all(getattr(cls, fit) is getattr(BASES["learner"], fit) for fit in ("fit", "fit_classes")):
        raise InputError(f"{cls.__name__} does not implement fit, or for a classifier fit_classes")
    if isinstance(cls.bound_parameters, str) or not set(cls.bound_parameters) <= cls.model_fields.keys():
        raise InputError(f"{cls.__name__}'s bound_parameters must be a tuple of names of its parameters")


def _check_offer(kind: Kind, cls: Any) -> None:
    base = BASES[kind]
    if not (isinstance(cls, type) and issubclass(cls, base)):
        raise InputError(f"loobench_{PLURALS[kind]} must return subclasses of {base.__name__}, got {cls!r}")
    name = getattr(cls, "name", None)
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w.+-]*", name):
        raise InputError(f"{cls.__name__} needs a name of letters, digits and hyphens, such as name = 'my-{kind}'")
    if inspect.isabstract(cls):
        raise InputError(f"{cls.__name__} does not implement {', '.join(sorted(cls.__abstractmethods__))}")
    if kind == "learner":
        _check_learner(cls)
    if issubclass(cls, Task) and cls.answers is Task.answers and cls.answers_from is Task.answers_from:
        raise InputError(f"{cls.__name__} does not implement answers_from, or answers")
    required = {"task": ("target_metric", "quality_metric"), "method": ("task",), "score": ("task",)}
    for attribute in required.get(kind, ()):
        if not isinstance(getattr(cls, attribute, None), str):
            raise InputError(f"{cls.__name__} must set {attribute} to a name")
