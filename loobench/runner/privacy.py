"""Keeping home paths and the host's name out of files that may be published."""

import re
import socket
from dataclasses import replace
from functools import cache
from pathlib import Path

from loobench.store.records import TrialRecord

_ANY_HOME = r"(?:/home|/Users|[A-Za-z]:[\\/]+Users)[\\/]+[^\\/\s\"']+"


@cache
def _home_pattern(home: str) -> re.Pattern[str]:
    own = f"{re.escape(home)}(?![\\w.-])|" if len(home) > 1 else ""
    return re.compile(rf"(?<![\w.~])(?:{own}{_ANY_HOME})")


def scrub(text: str) -> str:
    """Replace home folders with ``~``."""
    return _home_pattern(str(Path("~").expanduser())).sub("~", text) if "/" in text or "\\" in text else text


def scrub_message(text: str) -> str:
    """Replace home folders and the host's name in text that programs wrote.

    Labels and suites are spared the second step, since a host may be called ``boston``.
    """
    host = socket.gethostname() if text else ""
    return re.sub(rf"(?<![\w-]){re.escape(host)}(?![\w-])", "<host>", scrub(text)) if host else scrub(text)


def scrubbed_trial(record: TrialRecord) -> TrialRecord:
    if not record.message:
        return record
    return replace(record, message=scrub_message(record.message), traceback=scrub_message(record.traceback))
