"""Users' text, and a table's frame, in LaTeX."""

import re

from pylatexenc.latexencode import RULE_DICT, RULE_REGEX, UnicodeToLatexConversionRule, UnicodeToLatexEncoder

PREAMBLE = r"% Needs \usepackage{booktabs}."
# pylatexenc's macros for other characters need further packages, and pdfLaTeX would stop at them.
_NEEDS_PACKAGE = r"[^ -~¡-žΑ-ώ–—‘’“”†‡•…‰€™←-↓∂∆∈∑−√∞≈≠≤≥]|[«»ÐðÞþĄąĐđĘęĮįŉŊŋŲų]"
# These are plain text elsewhere, but not at the start of a table's row, or in LaTeX's default font.
_IN_TABLES = {"[": "{[}", "]": "{]}", "*": "{*}", "|": r"\textbar", '"': r"\texttt{\char34}", "`": r"\textasciigrave"}


def _code_point(character: str) -> str:
    return f"{{[U+{ord(character):04X}]}}"


_encoder = UnicodeToLatexEncoder(
    conversion_rules=[
        UnicodeToLatexConversionRule(RULE_DICT, {ord(sign): macro for sign, macro in _IN_TABLES.items()}),
        UnicodeToLatexConversionRule(RULE_REGEX, [(re.compile(_NEEDS_PACKAGE), lambda found: _code_point(found[0]))]),
        "defaults",
    ],
    unknown_char_policy=_code_point,
    unknown_char_warning=False,
)


def escape(text: str) -> str:
    return _encoder.unicode_to_latex(" ".join(text.split()))


def unset(latex: str) -> set[str]:
    """The characters for which ``escape`` wrote a code point."""
    return {chr(int(digits, 16)) for digits in re.findall(r"\{\[U\+([0-9A-F]{4,6})\]\}", latex)}


def booktabs(columns: str, head: list[str], body: list[str]) -> list[str]:
    start = rf"\begin{{tabular}}{{@{{}}{columns}@{{}}}}"
    return [start, r"\toprule", *head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]
