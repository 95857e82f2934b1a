"""Plugins that are single files, and the helper modules beside them."""

import ast
import importlib.util
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

from loobench.core.errors import InputError

# What plugin files have added to this process, to be taken back before the next ones are loaded.
_helper_names: set[str] = set()
_added_folders: set[str] = set()


def prepare_for(paths: list[Path]) -> None:
    """Forget the helpers of earlier plugin files, and refuse these if one would get another's helper.

    A process holds one module of a name. Pickles, workers and a trial's key all find a helper by that name.
    """
    for name in [name for name in sys.modules if name.partition(".")[0] in _helper_names]:
        del sys.modules[name]
    sys.path[:] = [folder for folder in sys.path if folder not in _added_folders]
    _helper_names.clear()
    _added_folders.clear()
    for path in paths:
        if not path.is_file() or path.suffix != ".py":
            raise InputError(f"plugin {path} is not a Python file" if path.exists() else f"no plugin file {path}")
    for path in paths:
        for name, own in _helpers_of(path).items():
            namesakes = [*(_module_in(other.parent, name) for other in paths), _imported_from(name)]
            if other := next((each for each in namesakes if each and each != own), None):
                raise InputError(
                    f"plugin {path.name} imports {name!r}, which is both {own} and {other}. "
                    "Python holds one module of a name, so rename one of them"
                )


def import_file(name: str, path: Path) -> ModuleType:
    """Run a plugin file as the module ``name``, able to import the modules beside it."""
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise InputError(f"plugin {path} is not a Python file")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    folder, known, wrote_bytecode = str(path.parent), set(sys.modules), sys.dont_write_bytecode
    sys.path.insert(0, folder)
    # Bytecode is trusted by size and second, so it would hide a quick edit from the next run.
    sys.dont_write_bytecode = True
    try:
        spec.loader.exec_module(module)
    finally:
        sys.dont_write_bytecode = wrote_bytecode
        # From here on the folder comes last, so that it can hide no installed module.
        sys.path.remove(folder)
        if folder not in sys.path:
            sys.path.append(folder)
            _added_folders.add(folder)
        imported = {new for new in sys.modules.keys() - known if _module_in(path.parent, new)}
        _helper_names.update(imported, _helpers_of(path).keys() - known)
    return module


def _module_in(folder: Path, name: str) -> Path | None:
    """The file or package of this name in a folder, unless the name is Python's or loobench's."""
    if name == "loobench" or name in sys.stdlib_module_names:
        return None
    file, package = folder / f"{name}.py", folder / name
    return file if file.is_file() else package if any(package.glob("*.py")) else None


def _imported_from(name: str) -> Path | None:
    if file := getattr(sys.modules.get(name), "__file__", None):
        path = Path(file).resolve()
        return path.parent if path.stem == "__init__" else path
    return None


def _helpers_of(plugin: Path) -> dict[str, Path]:
    """The modules beside a plugin file that it imports, through each other too."""
    helpers: dict[str, Path] = {}
    pending = [plugin]
    while pending:
        for name in {written.partition(".")[0] for written in written_imports(pending.pop())} - helpers.keys():
            if name and (helper := _module_in(plugin.parent, name)) and helper != plugin:
                helpers[name] = helper
                pending += helper.rglob("*.py") if helper.is_dir() else [helper]
    return helpers


def written_imports(path: Path, package: str = "") -> Iterator[str]:
    """Every module that a file's import statements could mean, those inside functions too."""
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError):
        # Loading it reports that, with the place.
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            try:
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            except ImportError:
                continue
            yield base
            yield from (f"{base}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("import_module", "__import__")):
            names = [arg.value for arg in node.args[:1] if isinstance(arg, ast.Constant)]
            yield from (name for name in names if isinstance(name, str) and not name.startswith("."))
