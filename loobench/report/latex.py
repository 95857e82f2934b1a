"""Tables for a paper. They need the booktabs package and nothing else."""

import unicodedata

from loobench.report.tables import Item, ReportTable

PREAMBLE = r"% Needs \usepackage{booktabs}."
ROWS_A_PAGE = 44
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau"
_GREEK += " upsilon phi chi psi omega"
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_REPLACEMENTS = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},
    **{chr(0x3B1 + k): f"$\\{name}$" if len(name) > 1 else name for k, name in enumerate(_GREEK.split())},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", '"': r"\texttt{\char34}", "`": r"\textasciigrave{}"},
    **{"–": "--", "—": "---", "−": "$-$", "∞": r"$\infty$", "÷": r"$\div$", "×": r"$\times$", "…": r"\dots{}"},
    **{"ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "ł": r"\l{}", "’": "'", "“": "``", "”": "''"},
}


def _character(character: str) -> str:
    if character in _REPLACEMENTS:
        return _REPLACEMENTS[character]
    if " " <= character <= "~":
        return character
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    # Without further packages pdfLaTeX stops at other scripts, so their code points stand in.
    return f"{{[U+{ord(character):04X}]}}"


def escape(text: str) -> str:
    return "".join(map(_character, unicodedata.normalize("NFC", " ".join(text.split()))))


def _item(item: Item) -> str:
    text = escape(f"{item.text} ({item.sd})" if item.sd else item.text)
    return text + r"$^\dagger$" if item.flagged else text


def environment(caption: str, label: str, part: int, columns: str, header: str, body: list[str]) -> list[str]:
    """The lines of one ``table``. From the second ``part`` on, the label gets its number."""
    return [
        r"\begin{table}[htbp]",
        r"\centering\scriptsize\setlength{\tabcolsep}{3pt}",
        rf"\caption{{{caption}{' Continued.' if part > 1 else ''}}}",
        rf"\label{{{label}{f'.{part}' if part > 1 else ''}}}",
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        header + r" \\",
        r"\midrule",
        *body,
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]


def latex_table(table: ReportTable, caption: str, label: str) -> str:
    """One ``table`` environment for each page's worth of rows."""
    columns = "".join("r" if numeric else "l" for numeric in table.numeric)
    lines = [PREAMBLE]
    for part, start in enumerate(range(0, len(table.rows), ROWS_A_PAGE), start=1):
        rows, said = table.rows[start : start + ROWS_A_PAGE], escape(caption)
        if any(item.flagged for row in rows for item in row):
            said += r" $\dagger$: misses its target, differs or failed."
        body = [" & ".join(map(_item, row)) + r" \\" for row in rows]
        lines += environment(said, label, part, columns, " & ".join(map(escape, table.headers)), body)
    return "\n".join(lines) + "\n"


def latex_document(tables: list[str]) -> str:
    """A document that holds all the tables, to look at them as they are."""
    # Landscape A4 with narrow margins, set by hand so that no further package is needed.
    page = r"\pdfpagewidth=297mm \pdfpageheight=210mm \textwidth=277mm \textheight=185mm"
    margins = r"\oddsidemargin=-15mm \topmargin=-28mm \pagestyle{empty}"
    head = [r"\documentclass{article}", r"\usepackage{booktabs}", rf"\ifdefined\pdfpagewidth {page} {margins}\fi"]
    body = [table.replace("\\end{table}", "\\end{table}\\clearpage") for table in tables]
    return "\n".join([*head, r"\begin{document}", *body, r"\end{document}", ""])
