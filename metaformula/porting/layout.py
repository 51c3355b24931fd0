"""Lay out Python as its usual formatters do."""

import re
from collections.abc import Iterator, Sequence

from metaformula.porting.code import Line, printable

WIDTH = 100
_INDENT = "    "
_PIECE = re.compile(r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|\blambda\b[^:]*:|\.pipe(?=\()|[][(){},]""")


def _outermost(code: str) -> Iterator[tuple[str, int]]:
    """The brackets, commas and steps of a chain that lie inside no bracket."""
    depth = 0
    for found in _PIECE.finditer(code):
        depth -= found[0] in ")]}"
        if not depth:
            yield found[0], found.start()
        depth += found[0] in "([{"


def _wrapped(code: str, depth: int, tail: str = "") -> list[str]:
    line = f"{_INDENT * depth}{code}{tail}"
    marks = list(_outermost(code)) if len(line) > WIDTH else []
    steps = [at for mark, at in marks if mark == ".pipe"]
    if steps and (head := re.match(r"\w+ = |return ", code)):
        ends = [head.end(), *steps, len(code)]
        chain = [
            own for start, stop in zip(ends, ends[1:], strict=False) for own in _wrapped(code[start:stop], depth + 1)
        ]
        return [f"{_INDENT * depth}{head[0]}(", *chain, f"{_INDENT * depth}){tail}"]
    openings = [at for mark, at in marks if mark in "([{"]
    closings = [at for mark, at in marks if mark in ")]}"]
    start, stop = max(zip(openings, closings, strict=True), key=lambda pair: pair[1] - pair[0], default=(0, 0))
    inner = code[start + 1 : stop]
    if not inner:
        return [line]
    follows_value = start > 0 and (code[start - 1].isalnum() or code[start - 1] in "_)]")
    is_listing = code[start] == "{" or follows_value == (code[start] == "(")
    commas = [at for mark, at in _outermost(inner) if mark == ","]
    if len(_INDENT * (depth + 1) + inner) <= WIDTH or not is_listing or not commas:
        body = _wrapped(inner, depth + 1)
    else:
        items = [inner[a + 1 : b].strip() for a, b in zip([-1, *commas], [*commas, len(inner)], strict=True)]
        body = [own for item in items for own in _wrapped(item, depth + 1, ",")]
    return [_INDENT * depth + code[: start + 1], *body, f"{_INDENT * depth}{code[stop:]}{tail}"]


def comment(text: str) -> str:
    return printable(text).rstrip()


def _blank_lines(lines: Sequence[Line]) -> Iterator[tuple[int, Line]]:
    """Each line with the count of blank ones before it. A function is set off together with the comments above it."""
    gaps: list[int] = []
    kept: list[Line] = []
    gap, in_function = 0, False
    for line in lines:
        if not line.code and not line.comment:
            gap = 1
            continue
        opens = bool(kept) and kept[-1].code.endswith(":") and line.depth > kept[-1].depth
        gaps.append(2 if in_function and not line.depth else 0 if opens else gap)
        kept.append(line)
        in_function = in_function and bool(line.depth)
        if line.code.startswith("def "):
            first = len(kept) - 1
            while first and not kept[first - 1].code and kept[first - 1].depth == line.depth and not gaps[first]:
                first -= 1
            follows_header = first and kept[first - 1].depth < line.depth
            gaps[first] = 0 if follows_header else 1 if line.depth else 2
            in_function |= not line.depth
        gap = 0
    return zip([0, *gaps[1:]], kept, strict=False)


def formatted(lines: Sequence[Line]) -> str:
    text = []
    for gap, line in _blank_lines(lines):
        text += [""] * gap
        if not line.code:
            text.append(_INDENT * line.depth + comment(line.comment))
            continue
        text += _wrapped(line.code, line.depth)
        if line.comment:
            text[-1] += f"  {comment(line.comment)}"
    return "\n".join(text)
