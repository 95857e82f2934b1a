"""What a user may say of a file."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """Answers to what a file may leave open. ``missing`` lists further values that stand for a gap."""

    decimal: str | None = None
    dates: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing: Sequence[str] = ()
    no_header: bool = False

    @property
    def header(self) -> bool:
        return not self.no_header
