"""Tables from OpenML. Only ``fetch_openml_table`` uses the network; a run reads its cached copy."""

import hashlib
import json
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from pydantic import PositiveInt

from loobench.core.errors import InputError, LoobenchError, Unsupported
from loobench.core.files import replacing, write_text
from loobench.datasets.recruitment import data_folders
from loobench.datasets.table import UserTable

# scikit-learn sets no limit of its own, so a silent server would hang it for ever.
_SILENCE_SECONDS = 60.0


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _table_path(folder: Path, data_id: int) -> Path:
    return folder / "openml" / f"{data_id}.parquet"


class OpenML(UserTable):
    """A table of OpenML by its ``id``, once `loobench data fetch openml ID` has saved it.

    It is read as ``table`` reads a file.

    Parameters
    ----------
    id
        The table's number on OpenML.
    path
        A file to read in place of the saved copy.
    target
        The column to predict; by default OpenML's own target.
    """

    name = "openml"

    id: PositiveInt
    path: Path | None = None  # type: ignore[assignment]
    target: str = ""

    def located(self) -> Self:
        if self.path:
            return self
        command = f"loobench data fetch openml {self.id}"
        paths = (_table_path(folder, self.id) for folder in data_folders())
        path = next((path for path in paths if path.is_file()), None)
        if path is None:
            raise Unsupported(f"OpenML's table {self.id} is not on this machine. Run `{command}`")
        try:
            record = json.loads(path.with_suffix(".json").read_text(encoding="utf-8"))
            is_whole, targets, nominal = record["sha256"] == _checksum(path), record["targets"], record["nominal"]
        except (OSError, ValueError, LookupError, TypeError):
            is_whole = False
        if not is_whole:
            raise InputError(f"the saved copy of OpenML's table {self.id} does not match its checksum. Run `{command}`")
        if not self.target and len(targets) != 1:
            raise InputError(f"OpenML's table {self.id} has {len(targets)} default targets; choose one with 'target'")
        target = self.target or targets[0]
        categorical = (*self.categorical, *(name for name in nominal if name != target))
        drop = (*self.drop, *(name for name in targets if name != target and len(targets) > 1))
        return self.replace(path=path, target=target, categorical=categorical, drop=drop)


@contextmanager
def _patience(seconds: float) -> Iterator[None]:
    before = socket.getdefaulttimeout()
    socket.setdefaulttimeout(seconds)
    try:
        yield
    finally:
        socket.setdefaulttimeout(before)


def _download(data_id: int) -> Any:
    """scikit-learn tries each request four times, and checks OpenML's MD5 sum."""
    from sklearn.datasets import fetch_openml
    from sklearn.datasets._openml import OpenMLError

    try:
        # Without a cache it downloads the table twice: once to check it, and once more to parse it.
        with _patience(_SILENCE_SECONDS), tempfile.TemporaryDirectory() as cache:
            # The quicker parser fails under recent pandas on a nominal column whose levels are digits.
            return fetch_openml(data_id=data_id, as_frame=True, data_home=cache, parser="liac-arff")
    except OpenMLError as error:
        raise InputError(f"OpenML has no usable table {data_id}: {error}") from None
    except Exception as error:
        # A reply that is cut short or is no JSON raises whatever its parser does.
        raise LoobenchError(
            f"the download of OpenML's table {data_id} failed: {type(error).__name__}: {error}"
        ) from None


def fetch_openml_table(data_id: int) -> tuple[Path, str]:
    """Download and save a table. Return where it is, and its name and licence."""
    found = _download(data_id)
    frame, path = found.frame, _table_path(data_folders()[0], data_id)
    nominal = [name for name, kind in frame.dtypes.items() if kind.name == "category"]
    with replacing(path) as temporary:
        frame.astype(dict.fromkeys(nominal, "string")).to_parquet(temporary, index=False)
    credit = {key: found.details.get(key, "unknown") for key in ("name", "version", "licence")}
    record = credit | {"sha256": _checksum(path), "targets": found.target_names, "nominal": nominal}
    write_text(path.with_suffix(".json"), json.dumps(record, indent=2))
    return path, "{name}, version {version}, licence {licence}".format(**credit)
