"""The template engine. HTML is escaped by default, and so is Markdown."""

import base64
import re
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined


class Verbatim(str):
    """Markdown that is already as it should be."""

    __slots__ = ()


def escape_markdown(value: object) -> str:
    if isinstance(value, Verbatim):
        return value
    text = re.sub(r"[\\`*\[\]|$~]|(?<![^\W_])_|_(?![^\W_])|^[#+=-]", r"\\\g<0>", " ".join(str(value).split()))
    return re.sub(r"&(?=#?\w+;)", "&amp;", text).replace("<", "&lt;").replace(">", "&gt;")


def fenced(text: str, language: str) -> Verbatim:
    """A code block whose fence is longer than any run of backticks inside it."""
    fence = "`" * max(3, 1 + max(map(len, re.findall("`+", text)), default=0))
    return Verbatim(f"{fence}{language}\n{text.rstrip()}\n{fence}")


@cache
def _environment(html: bool) -> Environment:
    environment = Environment(
        loader=PackageLoader("loobench.report"),
        autoescape=html,
        finalize=None if html else escape_markdown,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"fenced": fenced, "verbatim": Verbatim}
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    return environment


def render(template: str, **values: Any) -> str:
    return _environment(template.endswith(".html")).get_template(template).render(values)
