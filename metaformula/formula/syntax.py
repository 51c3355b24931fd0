"""R's expression grammar: text to a tree, and a tree back to the text that R would print."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from metaformula import limits
from metaformula.errors import FormulaError


@dataclass(frozen=True)
class Constant:
    value: float | str | bool | None


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Call:
    """A function call, an operator, or '(' for parentheses. A key of '' marks a positional argument."""

    function: str
    args: tuple["Node", ...]
    keys: tuple[str, ...] = ()


Node = Constant | Name | Call

BINARY = {"~": 1, "|": 2, "||": 2, "&": 3, "&&": 3, "+": 6, "-": 6, "*": 7, "/": 7, ":": 9, "^": 11}
BINARY |= dict.fromkeys(("==", "!=", "<", "<=", ">", ">="), 5) | dict.fromkeys(("%in%", "%%", "%/%"), 8)
_UNARY = {"~": 1, "!": 4, "+": 10, "-": 10}
_CONSTANTS = {"TRUE": True, "FALSE": False, "True": True, "False": False, "NA": None, "Inf": float("inf")}
_NAME = r"(?:[^\W\d]|\.(?!\d))[\w.\u0300-\u036f\u0900-\u0dff\u0e31-\u0e4e]*"
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)
       | (?P<name>{_NAME} | `[^`]+`)
       | (?P<string>"(?:[^"\\]|\\.)*" | '(?:[^'\\]|\\.)*')
       | (?P<symbol>%in% | %% | %/% | \*\* | [<>=!]= | && | \|\| | [-+*/^:~|&!<>(),=])""",
    re.VERBOSE,
)
_SPACE = re.compile(r"\s*")
_HINTS = {
    "$": " Name the column alone and pass its table as data=.",
    "[": " Indexing is not available; use subset= or add a column to the data.",
    "=": " Write == to compare.",
    '"': " The quotation is not closed.",
    "'": " The quotation is not closed.",
}


class _Token(NamedTuple):
    kind: str
    text: str
    at: int


class _Parser:
    """Precedence climbing."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.tokens: list[_Token] = []
        at = 0
        while (at := _SPACE.match(source, at).end()) < len(source):  # type: ignore[union-attr]
            match = _TOKEN.match(source, at)
            if match is None:
                raise self.unexpected(_Token("symbol", source[at], at))
            self.tokens.append(_Token(match.lastgroup or "", "^" if match[0] == "**" else match[0], at))
            at = match.end()
        self.tokens.append(_Token("end", "", len(source)))
        self.tokens.reverse()

    def unexpected(self, token: _Token) -> FormulaError:
        problem = "The formula ends too early." if token.kind == "end" else f"Unexpected {token.text!r}."
        if token.kind == "name":
            problem += " A column name with spaces goes in backticks."
        start = max(token.at - 60, 0)
        line = re.sub(r"\s", " ", self.source[start : token.at + 40])
        return FormulaError(f"{problem}{_HINTS.get(token.text, '')}\n    {line}\n    {' ' * (token.at - start)}^")

    def accept(self, symbol: str) -> bool:
        found = self.tokens[-1][:2] == ("symbol", symbol)
        if found:
            self.tokens.pop()
        return found

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            raise self.unexpected(self.tokens[-1])

    def expression(self, floor: int, depth: int) -> Node:
        if depth > limits.FORMULA_NESTING:
            raise FormulaError(f"The formula is nested more than {limits.FORMULA_NESTING} deep.")
        node = self.operand(depth)
        while self.tokens[-1].kind == "symbol" and BINARY.get(self.tokens[-1].text, 0) > floor:
            operator = self.tokens.pop().text
            # Only ^ groups from the right.
            node = Call(operator, (node, self.expression(BINARY[operator] - (operator == "^"), depth + 1)))
        return node

    def operand(self, depth: int) -> Node:
        token = self.tokens.pop()
        if token.kind == "number":
            return Constant(float(token.text.rstrip("L")))
        if token.kind == "string":
            return Constant(re.sub(r"\\(.)", r"\1", token.text[1:-1]))
        if token.kind == "name":
            if self.accept("("):
                return self.call(token.text, depth)
            return Constant(_CONSTANTS[token.text]) if token.text in _CONSTANTS else Name(token.text.strip("`"))
        if token.text in _UNARY:
            return Call(token.text, (self.expression(_UNARY[token.text], depth + 1),))
        if token.text == "(":
            inner = self.expression(0, depth + 1)
            self.expect(")")
            return Call("(", (inner,))
        raise self.unexpected(token)

    def call(self, function: str, depth: int) -> Call:
        args: list[Node] = []
        keys = []
        while not self.accept(")"):
            if args:
                self.expect(",")
            named = self.tokens[-1].kind == "name" and self.tokens[-2].text == "="
            keys.append(self.tokens.pop().text if named else "")
            if named:
                self.expect("=")
            args.append(self.expression(0, depth + 1))
        return Call(function, tuple(args), tuple(keys))


def parse(source: str) -> Node:
    """Read an R expression or formula. Nothing is executed."""
    if not isinstance(source, str):
        raise FormulaError(f"A formula is a string, such as 'yi ~ x', not a {type(source).__name__}.")
    if len(source) > limits.FORMULA_LENGTH:
        raise FormulaError(f"The formula has {len(source):,} characters; the limit is {limits.FORMULA_LENGTH:,}.")
    parser = _Parser(source)
    node = parser.expression(0, 0)
    if parser.tokens[-1].kind != "end":
        raise parser.unexpected(parser.tokens[-1])
    return node


def is_call(node: Node, *functions: str) -> bool:
    return isinstance(node, Call) and node.function in functions


def names_in(node: Node) -> list[str]:
    """The columns that an expression refers to, in order of first appearance."""
    found, pending = [], [node]
    while pending:
        node = pending.pop()
        if isinstance(node, Name):
            found.append(node.name)
        elif isinstance(node, Call):
            pending += reversed(node.args)
    return list(dict.fromkeys(found))


def check_depth(node: Node, room: int = limits.FORMULA_NESTING) -> None:
    """Refuse a chain of operators too long to be walked recursively."""
    if room < 0:
        raise FormulaError(f"An expression is nested more than {limits.FORMULA_NESTING} deep.")
    for arg in node.args if isinstance(node, Call) else ():
        check_depth(arg, room - 1)


def number_text(x: float) -> str:
    """A number as R writes it in a name or a factor level."""
    if abs(x) == float("inf"):
        return "Inf" if x > 0 else "-Inf"
    text = f"{x + 0.0:.15g}"
    mantissa, exponent = f"{x:.14e}".split("e")
    scientific = f"{mantissa.rstrip('0').rstrip('.')}e{exponent}"
    return scientific if len(scientific) < len(text) else text


def deparse(node: Node) -> str:
    """The text that R uses to name this expression."""
    check_depth(node)
    return _text(node)


def _text(node: Node) -> str:
    if isinstance(node, Name):
        return node.name if re.fullmatch(_NAME, node.name) else f"`{node.name}`"
    if isinstance(node, Constant):
        if isinstance(node.value, str):
            return '"' + node.value.replace('"', '\\"') + '"'
        if node.value is None or isinstance(node.value, bool):
            return {None: "NA", True: "TRUE", False: "FALSE"}[node.value]
        return number_text(node.value)
    args = [_text(arg) for arg in node.args]
    if node.function == "(":
        return f"({args[0]})"
    if node.function in _UNARY and len(args) == 1:
        return node.function + args[0]
    if node.function in BINARY:
        tight = node.function in ("/", "^", ":", "%%", "%/%")
        return (node.function if tight else f" {node.function} ").join(args)
    listed = (f"{key} = {arg}" if key else arg for key, arg in zip(node.keys, args, strict=True))
    return f"{node.function}({', '.join(listed)})"
