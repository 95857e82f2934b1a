"""The ways in which a cell says that it has no value."""

import math
from collections.abc import Sequence
from contextlib import suppress

MISSING = ("", "na", "n/a", "n.a.", "nan", "null", "#n/a", "<na>", "nat", "\\n")
#: Among labels these may mean something, but among numbers they cannot.
MISSING_NUMBER = (*MISSING, "none", "missing", "-", "--", "---", "----", "–", "—", "?", ".")
#: What a spreadsheet writes for a failed formula, in any language: #DIV/0!, #WERT!, #NAME?, #NV, Err:502, ####.
ERROR_CELL = r"^(#[¡¿]?[^\sa-z!?]{2,14}[!?]|#(NV|N/D|N/B|Н/Д|SAKNAS)|Err:\d{3}|#{3,})$"


def declared_numbers(missing: Sequence[str]) -> list[float]:
    """Those of a user's words for a gap that are numbers, and so match in any spelling."""
    numbers = []
    for word in missing:
        with suppress(ValueError):
            numbers.append(float(word.replace(",", ".").replace("−", "-")))
    return [number for number in numbers if not math.isnan(number)]
