"""The processor's name, from the operating system.

Two distributions own the import name ``cpuinfo``, and removing either breaks the other, so neither is used.
"""

import os
import platform
import re
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path


@cache
def processor_name() -> str:
    """The model's name, or where the system gives none, the architecture."""
    sources: list[Callable[[], str]] = [
        lambda: _model_name(Path("/proc/cpuinfo").read_text()),
        # Linux on ARM names the model only here.
        lambda: _model_name(_output("lscpu")),
        lambda: _output("sysctl", "-n", "machdep.cpu.brand_string"),
        _from_registry,
    ]
    for source in sources:
        with suppress(OSError, ValueError, subprocess.SubprocessError):
            if name := source().strip():
                return name
    return platform.machine()


def _model_name(listing: str) -> str:
    found = re.search(r"^\s*model name\s*:(.*)", listing, re.IGNORECASE | re.MULTILINE)
    return found[1] if found else ""


def _output(*command: str) -> str:
    english = os.environ | {"LC_ALL": "C"}
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=10, env=english).stdout


def _from_registry() -> str:
    if sys.platform == "win32":
        import winreg

        with winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, r"HARDWARE\DESCRIPTION\System\CentralProcessor\0") as key:
            return str(winreg.QueryValueEx(key, "ProcessorNameString")[0])
    return ""
