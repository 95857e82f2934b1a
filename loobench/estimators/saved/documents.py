"""Writing and reading values as JSON, with arrays as NumPy files and other libraries' models as skops archives.

Nothing is pickled. A value is a JSON scalar, or an object whose first key names its kind. One that may be
met again has an ``id``.
"""

import datetime
import json
from collections import deque
from collections.abc import Callable, Collection
from dataclasses import fields, is_dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse

from loobench import learners, losses, methods, scores, tasks
from loobench.core.component import Component
from loobench.core.errors import InputError
from loobench.core.training import silent
from loobench.estimators.saved.archive import Reader, Writer
from loobench.estimators.saved.other_models import dumped, restored
from loobench.estimators.saved.soundness import Unsound, check_sound
from loobench.estimators.saved.trust import Untrusted, find_class, foreign_paths, is_own, name_of
from loobench.registry import built_in


def _zone_name(zone: datetime.tzinfo) -> str | float:
    """Its name in the IANA database, or its fixed offset in seconds, whichever library made it."""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    if (offset := zone.utcoffset(None)) is not None:
        return offset.total_seconds()
    # dateutil keeps only the name of the file that it read.
    file = getattr(zone, "_filename", "")
    if name := (Path(file).resolve().as_posix() if file == "/etc/localtime" else file).rpartition("zoneinfo/")[2]:
        return str(name)
    raise InputError(f"the time zone {zone!r} cannot be saved. Convert the times to a zone such as 'Europe/Berlin'")


def _zone_named(name: str | float) -> datetime.tzinfo:
    return ZoneInfo(name) if isinstance(name, str) else datetime.timezone(datetime.timedelta(seconds=name))


def _timestamp(time: Any, zone: datetime.tzinfo | None = None) -> pd.Timestamp:
    return pd.Timestamp(time) if zone is None else pd.Timestamp(time, tz="UTC").tz_convert(zone)


#: By kind: a class of scalars, what is written for one, and what reads that. A list holds several arguments.
_SCALARS: dict[str, tuple[type, Callable[[Any], Any], Callable[..., Any]]] = {
    "text": (str, str, str),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "fraction": (Fraction, str, Fraction),
    "decimal": (Decimal, str, Decimal),
    "complex": (complex, str, complex),
    "uuid": (UUID, str, UUID),
    "timestamp": (pd.Timestamp, lambda time: [time.to_datetime64(), time.tzinfo], _timestamp),
    "timedelta": (pd.Timedelta, str, pd.Timedelta),
    "period": (pd.Period, lambda span: [span.ordinal, span.freqstr], lambda k, step: pd.Period(ordinal=k, freq=step)),
    "interval": (pd.Interval, lambda span: [span.left, span.right, span.closed], pd.Interval),
    "datetime": (datetime.datetime, str, datetime.datetime.fromisoformat),
    "date": (datetime.date, str, datetime.date.fromisoformat),
    "time": (datetime.time, str, datetime.time.fromisoformat),
    "duration": (datetime.timedelta, lambda span: [span.days, span.seconds, span.microseconds], datetime.timedelta),
    "zone": (datetime.tzinfo, _zone_name, _zone_named),
}
# Files of 0.3 write a learner that was not given as "default learner".
_CONSTANTS = {"NA": pd.NA, "NaT": pd.NaT, "silent": silent, "default learner": None}
_BUILT_IN_PACKAGES = learners, losses, methods, scores, tasks
_COLLECTIONS = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}


class Encoder:
    """Writes documents to an archive, and their arrays, each once. ``foreign`` gathers what needs trust."""

    def __init__(self, archive: Writer) -> None:
        self._archive = archive
        self._members: dict[int, tuple[Any, str]] = {}
        self._seen: dict[int, tuple[Any, int]] = {}
        self.foreign: set[str] = set()

    def add_document(self, name: str, value: Any) -> None:
        """Documents share their arrays, but each can be read without the others."""
        self._seen.clear()
        self._archive.add(f"{name}.json", json.dumps(self._encoded(value)).encode())

    def _encoded(self, value: Any) -> Any:
        if value is None or type(value) in (bool, int, float, str):
            return value
        if (scalar := self._scalar(value)) is not None:
            return scalar
        if id(value) in self._seen:
            return {"same": self._seen[id(value)][1]}
        # The value is kept, so that no other can get its address.
        self._seen[id(value)] = value, (number := len(self._seen))
        return (self._container(value) or self._table(value) or self._instance(value)) | {"id": number}

    def _each(self, values: Any) -> list[Any]:
        return [self._encoded(each) for each in values]

    def _named(self, values: dict[str, Any]) -> dict[str, Any]:
        return {name: self._encoded(each) for name, each in values.items()}

    def _container(self, value: Any) -> dict[str, Any] | None:
        if type(value) in _COLLECTIONS.values():
            return {type(value).__name__: self._each(value)}
        if type(value) is dict:
            return {"dict": [self._each(pair) for pair in value.items()]}
        if type(value) is deque:
            return {"deque": self._each(value), "most": value.maxlen}
        if type(value) is slice:
            return {"slice": self._each([value.start, value.stop, value.step])}
        if isinstance(value, np.ndarray):
            is_plain = not value.dtype.hasobject
            return {"array": self._array(value), "holds": _outline(value)} if is_plain else self._objects(value)
        return None

    def _member(self, value: Any, suffix: str, add: Callable[[str], None]) -> str:
        """The name of the member that holds the value. ``add`` writes it, the first time."""
        if id(value) not in self._members:
            self._members[id(value)] = value, (name := f"data/{len(self._members)}.{suffix}")
            add(name)
        return self._members[id(value)][1]

    def _array(self, array: np.ndarray) -> str:
        return self._member(array, "npy", lambda name: self._archive.add_array(name, array))

    def _objects(self, array: np.ndarray) -> dict[str, Any]:
        """Each distinct value stands once."""
        places: dict[Any, int] = {}
        values, codes = list[Any](), np.empty(array.size, np.int32)
        for at, cell in enumerate(array.ravel().tolist()):
            key = cell if type(cell) is str else (type(cell), repr(cell)) if pd.api.types.is_scalar(cell) else (at,)
            codes[at] = places.setdefault(key, len(values))
            if len(places) > len(values):
                values.append(cell)
        return {"objects": self._each(values), "codes": self._array(codes.reshape(array.shape))}

    def _table(self, value: Any) -> dict[str, Any] | None:
        if isinstance(value, pd.DataFrame):
            cells = [self._cells(column) for _, column in value.items()]
            return {"frame": cells, "columns": self._encoded(value.columns), "index": self._encoded(value.index)}
        if isinstance(value, pd.Series):
            return {
                "series": self._cells(value),
                "name": self._encoded(value.name),
                "index": self._encoded(value.index),
            }
        if isinstance(value, pd.MultiIndex):
            return {"indices": self._each([value.get_level_values(level) for level in range(value.nlevels)])}
        if isinstance(value, pd.RangeIndex):
            return {"range": [value.start, value.stop, value.step], "name": self._encoded(value.name)}
        if isinstance(value, pd.Index):
            return {"index": self._cells(value), "name": self._encoded(value.name)}
        if sparse.issparse(value):
            rows = value.tocsr()
            parts = self._each([rows.data, rows.indices, rows.indptr])
            return {"sparse": parts, "shape": list(rows.shape), "is_matrix": sparse.isspmatrix(value)}
        return None

    def _cells(self, column: Any) -> dict[str, Any]:
        """A column or an index. A type that its name does not describe is taken apart."""
        dtype, cells = column.dtype, column.array
        if isinstance(dtype, pd.CategoricalDtype):
            levels, codes = self._each([dtype.categories, cells.codes])
            return {"levels": levels, "codes": codes, "ordered": bool(dtype.ordered)}
        if isinstance(dtype, pd.DatetimeTZDtype):
            return {"utc": self._encoded(cells.tz_convert(None).to_numpy()), "zone": self._encoded(dtype.tz)}
        if isinstance(dtype, pd.IntervalDtype):
            return {"ends": self._each([cells.left, cells.right]), "closed": dtype.closed}
        if isinstance(dtype, pd.SparseDtype):
            return {"dense": self._encoded(cells.to_dense()), "fill": self._encoded(dtype.fill_value)}
        if isinstance(dtype, pd.ArrowDtype):
            return {"arrow": self._member(cells, "arrow", lambda name: self._archive.add(name, _arrow_stream(cells)))}
        is_plain = isinstance(dtype, np.dtype)
        return {"dtype": str(dtype), "values": self._encoded(column.to_numpy(None if is_plain else object))}

    def _instance(self, value: Any) -> dict[str, Any]:
        cls = type(value)
        if isinstance(value, Component):
            return self._component(value)
        if isinstance(value, tuple) and hasattr(value, "_fields"):
            return {"record": self._class(cls), "fields": self._each(value)}
        if is_own(name_of(cls)) and getattr(cls, "is_saved_afresh", False):
            return {"fresh": self._class(cls)}
        if is_own(name_of(cls)) or _is_plain_instance(value):
            return {"object": self._class(cls), "fields": self._named(_state_of(value))}
        return {"skops": self._other_model(value)}

    def _component(self, component: Component) -> dict[str, Any]:
        cls, kind = type(component), component.component_kind
        parameters = {name: getattr(component, name) for name in sorted(component.model_fields_set)}
        if cls.imported_modules is not Component.imported_modules:
            self.foreign.update(foreign_paths(parameters))
        # A built-in component goes by its public name, which no release may change.
        is_listed = any(getattr(package, cls.__name__, None) is cls for package in _BUILT_IN_PACKAGES)
        which = [kind, cls.name, getattr(cls, "task", None)] if is_listed else self._class(cls)
        return {"built-in" if is_listed else "component": which, "parameters": self._named(parameters)}

    def _class(self, cls: type) -> list[str]:
        if "<locals>" in cls.__qualname__:
            raise InputError(f"{name_of(cls)} cannot be saved, since it is defined inside a function")
        self.foreign.update([] if is_own(name_of(cls)) else [name_of(cls)])
        return [cls.__module__, cls.__qualname__]

    def _other_model(self, value: Any) -> str:
        def add(name: str) -> None:
            try:
                data, foreign = dumped(value)
            except Exception as error:
                raise InputError(f"{name_of(type(value))} cannot be saved without pickle: {error}") from None
            self._archive.add_archive(name, data)
            self.foreign.update(foreign)

        return self._member(value, "skops", add)

    def _scalar(self, value: Any) -> dict[str, Any] | None:
        for name, constant in _CONSTANTS.items():
            if value is constant:
                return {"constant": name}
        if isinstance(value, np.generic):
            plain = value.astype(np.int64) if value.dtype.kind in "mM" else value
            return {"number": self._encoded(plain.item()), "dtype": value.dtype.str}
        for kind, (cls, write, _) in _SCALARS.items():
            if isinstance(value, cls):
                return {kind: self._each(content) if isinstance(content := write(value), list) else content}
        return None


def _outline(array: np.ndarray) -> list[Any]:
    """An array's type and shape and, if it may hold indices, its range. The rest of the state relies on these."""
    ends = [int(array.min()), int(array.max())] if array.dtype.kind in "iu" and array.size else []
    return [array.dtype.str, list(array.shape), *ends]


def _arrow_stream(cells: Any) -> bytes:
    table, sink = pa.table({"cells": pa.array(cells)}), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as stream:
        stream.write_table(table)
    return bytes(sink.getvalue())


def _is_plain_instance(value: Any) -> bool:
    """Whether it is all in its attributes, as a plugin's fitted model usually is."""
    cls = type(value)
    is_plain = all(getattr(cls, name) is getattr(object, name) for name in ("__reduce_ex__", "__reduce__", "__new__"))
    return is_plain and hasattr(value, "__dict__") and not (callable(value) or hasattr(value, "__setstate__"))


def _state_of(value: Any) -> dict[str, Any]:
    """Its attributes, but for those that it computes again on demand."""
    if is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    cls = type(value)
    return {name: part for name, part in vars(value).items() if not isinstance(getattr(cls, name, 0), cached_property)}


class Decoder:
    """Reads one document. Objects are filled in. Only components, and classes that ask for it, are constructed."""

    def __init__(
        self, archive: Reader | Writer, trusted: Collection[str], *, is_of_other_version: bool = False
    ) -> None:
        self._archive, self._trusted, self._is_of_other_version = archive, trusted, is_of_other_version
        self._seen: dict[int, Any] = {}

    def document(self, name: str) -> Any:
        value = self._decoded(json.loads(self._archive.read(f"{name}.json")))
        check_sound(self._seen.values())
        return value

    def _decoded(self, node: Any) -> Any:
        if not isinstance(node, dict):
            return node
        if "same" in node:
            return self._seen[node["same"]]
        kind, content = next(iter(node.items()))
        if "id" not in node:
            return self._scalar(kind, content, node)
        self._seen[node["id"]] = value = self._built(kind, content, node)
        return value

    def _each(self, nodes: list[Any]) -> list[Any]:
        return [self._decoded(each) for each in nodes]

    def _named(self, nodes: dict[str, Any]) -> dict[str, Any]:
        return {name: self._decoded(each) for name, each in nodes.items()}

    def _scalar(self, kind: str, content: Any, node: dict[str, Any]) -> Any:
        if kind == "constant":
            return _CONSTANTS[content]
        if kind == "number":
            return np.array(self._decoded(content)).astype(node["dtype"])[()]
        return _SCALARS[kind][2](*self._each(content if isinstance(content, list) else [content]))

    def _built(self, kind: str, content: Any, node: dict[str, Any]) -> Any:
        if kind in _COLLECTIONS:
            return _COLLECTIONS[kind](self._each(content))
        match kind:
            case "dict":
                return dict(map(self._each, content))
            case "deque":
                return deque(self._each(content), node["most"])
            case "slice":
                return slice(*self._each(content))
            case "array":
                array = self._archive.read_array(content)
                if "holds" in node and node["holds"] != _outline(array):
                    raise Unsound(f"{content} has another type, shape or range than the model needs")
                return array
            case "objects":
                cells = np.fromiter(self._each(content), object, len(content))
                return cells[self._archive.read_array(node["codes"])]
            case "frame" | "series" | "indices" | "range" | "index" | "sparse":
                return self._table(kind, content, node)
            case "built-in":
                return self._component(built_in(content[0]).find(*content), node)
            case "skops":
                data = self._archive.read_archive(content)
                return restored(data, self._trusted, is_of_other_version=self._is_of_other_version)
        return self._instance(kind, find_class(content[0], content[1], self._trusted), node)

    def _table(self, kind: str, content: Any, node: dict[str, Any]) -> Any:
        match kind:
            case "frame":
                frame = pd.DataFrame(dict(enumerate(map(self._cells, content))), copy=False)
                frame.columns = self._decoded(node["columns"])
                return frame.set_axis(self._decoded(node["index"]))
            case "series":
                return self._cells(content).rename(self._decoded(node["name"])).set_axis(self._decoded(node["index"]))
            case "indices":
                return pd.MultiIndex.from_arrays(self._each(content))
            case "range":
                return pd.RangeIndex(*content, name=self._decoded(node["name"]))
            case "index":
                cells = self._cells(content)
                return pd.Index(cells, cells.dtype, name=self._decoded(node["name"]))
        return (sparse.csr_matrix if node["is_matrix"] else sparse.csr_array)(tuple(self._each(content)), node["shape"])

    def _cells(self, node: dict[str, Any]) -> pd.Series:
        match node:
            case {"levels": levels, "codes": codes, "ordered": ordered}:
                levels, codes = self._each([levels, codes])
                return pd.Series(pd.Categorical.from_codes(codes, levels, ordered))
            case {"utc": utc, "zone": zone}:
                return pd.Series(self._decoded(utc)).dt.tz_localize("UTC").dt.tz_convert(self._decoded(zone))
            case {"ends": ends, "closed": closed}:
                return pd.Series(pd.arrays.IntervalArray.from_arrays(*self._each(ends), closed))
            case {"dense": dense, "fill": fill}:
                return pd.Series(pd.arrays.SparseArray(self._decoded(dense), fill_value=self._decoded(fill)))
            case {"arrow": name}:
                (table := pa.ipc.open_stream(self._archive.read(name)).read_all()).validate(full=True)
                return pd.Series(pd.arrays.ArrowExtensionArray(table[0]))
        values = self._decoded(node["values"])
        try:
            return pd.Series(values, dtype=node["dtype"], copy=False)
        except (NotImplementedError, TypeError):
            # Release 0.3 wrote every type by its name, which pandas cannot always read. The values still tell.
            return pd.Series(list(values))

    def _component(self, cls: Any, node: dict[str, Any]) -> Component:
        parameters = self._named(node["parameters"])
        may_import = cls.imported_modules is not Component.imported_modules
        if may_import and (lacking := set(foreign_paths(parameters)) - set(self._trusted)):
            raise Untrusted(lacking)
        return cls(**parameters)

    def _instance(self, kind: str, cls: Any, node: dict[str, Any]) -> Any:
        if issubclass(cls, Component) != (kind == "component"):
            raise TypeError(f"{cls.__name__} is not of the kind {kind!r}")
        if kind == "component":
            return self._component(cls, node)
        if kind == "fresh" and cls.is_saved_afresh:
            return cls()
        if kind == "record":
            return tuple.__new__(cls, self._each(node["fields"]))
        instance = self._seen[node["id"]] = object.__new__(cls)
        vars(instance).update(self._named(node["fields"]))
        return instance
