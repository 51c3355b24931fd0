"""LaTeX that needs no package."""

import unicodedata

from metaformula.reports.document import Tabular, one_line
from metaformula.reports.formats.cells import lay_out

_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"


def _greek_command(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    return "\\" + (name.capitalize() if letter.isupper() else name.lower())


_MATHEMATICS = {"−": "-", "<": "<", ">": ">", "|": "|", "∞": r"\infty", "≤": r"\le", "≥": r"\ge", "≠": r"\ne"}
_MATHEMATICS |= {"≈": r"\approx", "→": r"\to", "√": r"\surd", "′": "'"}
_MATHEMATICS |= {letter: _greek_command(letter) for letter in _GREEK}
_MATHEMATICS |= {mark: f"^{digit}" for digit, mark in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")}
_MATHEMATICS |= {mark: f"_{digit}" for digit, mark in enumerate("₀₁₂₃₄₅₆₇₈₉")}
_TEXT = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_TEXT |= {'"': r"\texttt{\char34}", "`": r"\textasciigrave{}"}
_TEXT |= {mark: f"\\{mark}" for mark in "&%$#_{}"}
_ESCAPES = str.maketrans(_TEXT | {mark: f"${command}$" for mark, command in _MATHEMATICS.items()})


def _escape(text: str) -> str:
    text = one_line(text).translate(_ESCAPES)
    while "--" in text:  # which would be set as a dash
        text = text.replace("--", "-{}-")
    return "{}" + text if text[:1] in ("[", "*") else text  # either would be an argument of the row's end before it


def table(table: Tabular) -> str:
    lines = [r"\begin{table}[htbp]", r"\centering\small"]
    if table.caption:
        lines.append(rf"\caption{{{_escape(table.caption)}}}\smallskip")
    lines.append(lay_out(table, "latex_raw", _escape))
    if table.note:
        lines += [r"\par\smallskip", rf"\parbox{{\linewidth}}{{\footnotesize\emph{{Note.}} {_escape(table.note)}}}"]
    return "\n".join([*lines, r"\end{table}"])
