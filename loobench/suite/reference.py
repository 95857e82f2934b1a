"""The published values that a suite's results are held against."""

import csv
import io
from pathlib import Path

from pydantic import BaseModel, ConfigDict, NonNegativeFloat, PositiveInt, ValidationError

from loobench.core.errors import InputError
from loobench.core.files import read_text
from loobench.suite.limits import MAX_REFERENCE_BYTES


class ReferenceValue(BaseModel):
    """One row of a reference file. ``note`` gives the known cause of a difference."""

    model_config = ConfigDict(allow_inf_nan=False, str_strip_whitespace=True)

    experiment: str
    dataset: str
    learner: str
    method: str
    m: PositiveInt
    level: float
    metric: str
    mean: float
    sd: NonNegativeFloat
    repeats: PositiveInt
    source: str = ""
    note: str = ""


def read_reference(path: Path) -> list[ReferenceValue]:
    """Read a comma-separated reference file."""
    reader = csv.DictReader(io.StringIO(read_text(path, MAX_REFERENCE_BYTES)), restval="")
    values = []
    try:
        for row in reader:
            cells = {key.strip().lower(): value for key, value in row.items() if key}
            if any(cells.values()):
                values.append(ReferenceValue.model_validate(cells))
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None
    except ValidationError as error:
        problem = error.errors()[0]
        reason = "is missing" if problem["type"] == "missing" else problem["msg"].removeprefix("Input ")
        raise InputError(f"{path}, line {reader.line_num}: column {problem['loc'][0]!r} {reason}") from None
    return values
