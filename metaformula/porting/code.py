"""Python expressions, with what is known of their values before the script runs."""

import keyword
import math
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, IntEnum, auto


class Unported(Exception):
    """The statement has no translation that is sure to mean the same."""


class Kind(Enum):
    POSITION = auto()  # an int of at least 1
    NUMBER = auto()
    VECTOR = auto()  # an array of numbers
    NUMBERS = auto()  # a number or an array of them
    COLUMN = auto()  # a Series with the row labels of a table
    ATOMIC = auto()  # one value or a vector, of any type and perhaps with names
    TEXT = auto()  # one string
    FLAG = auto()  # True or False
    MATRIX = auto()
    COVARIANCES = auto()  # a matrix or a list of blocks from this package
    TABLE = auto()
    LIST = auto()
    FIT = auto()
    RESULT = auto()  # anything else from this package that has fields
    FIGURE = auto()  # what a plot gives
    FUNCTION = auto()
    UNKNOWN = auto()


SCALARS = (Kind.POSITION, Kind.NUMBER)
PLAIN_NUMBERS = (*SCALARS, Kind.VECTOR, Kind.NUMBERS)
ATOMS = (*PLAIN_NUMBERS, Kind.COLUMN, Kind.ATOMIC, Kind.TEXT, Kind.FLAG)


@dataclass(frozen=True)
class Input:
    """A variable in an argument of the call that made a fit, and how often it had been set by then."""

    argument: str
    variable: str
    version: int
    is_whole_argument: bool


@dataclass(frozen=True)
class Type:
    """`table` is the variable that a column or a fit came from. A script's function has `parameters` and `gives`."""

    kind: Kind = Kind.UNKNOWN
    table: str = ""
    ungrouped: bool = False
    parameters: tuple[str, ...] | None = None
    gives: Kind = Kind.UNKNOWN
    inputs: tuple[Input, ...] = ()

    def merged(self, other: "Type") -> "Type":
        """What holds of a value that has one type or the other."""
        if self == other:
            return self
        if self.kind == other.kind:
            return Type(self.kind, inputs=self.inputs + other.inputs)
        for members, kind in ((SCALARS, Kind.NUMBER), (PLAIN_NUMBERS, Kind.NUMBERS), (ATOMS, Kind.ATOMIC)):
            if self.kind in members and other.kind in members:
                return Type(kind)
        return Type()


PLAIN_TABLE = Type(Kind.TABLE, ungrouped=True)


class Binding(IntEnum):
    """Python's precedences."""

    LOOSEST = auto()
    OR = auto()
    AND = auto()
    NOT = auto()
    COMPARISON = auto()
    SUM = auto()
    PRODUCT = auto()
    SIGN = auto()
    POWER = auto()
    ATOM = auto()


@dataclass(frozen=True)
class Code:
    text: str
    type: Type = Type()
    binding: Binding = Binding.ATOM

    @property
    def kind(self) -> Kind:
        return self.type.kind

    def __str__(self) -> str:
        return self.text

    def at(self, binding: int = Binding.ATOM) -> str:
        """In parentheses if it binds less tightly than this."""
        return self.text if self.binding >= binding else f"({self.text})"

    def of(self, known: Kind | Type) -> "Code":
        return replace(self, type=known if isinstance(known, Type) else Type(known))


def quoted(text: str) -> str:
    literal = repr(text)
    return f'"{literal[1:-1]}"' if '"' not in text else literal


def printable(text: str) -> str:
    """With a space for anything that could end a line or steer a terminal."""
    return "".join(mark if mark.isprintable() else " " for mark in text)


def constant(value: float | str | bool | None) -> Code:
    if value is None:
        return Code("np.nan", Type(Kind.NUMBER))
    if isinstance(value, str):
        return Code(quoted(value), Type(Kind.TEXT))
    if isinstance(value, bool):
        return Code(str(value), Type(Kind.FLAG))
    if value < 0:
        return Code(f"-{constant(-value)}", Type(Kind.NUMBER), Binding.SIGN)
    if float(value).is_integer() and value < 1e15:
        return Code(str(int(value)), Type(Kind.POSITION if value else Kind.NUMBER))
    return Code("np.inf" if math.isinf(value) else repr(value), Type(Kind.NUMBER))


def is_plain_name(name: str) -> bool:
    """Whether Python keeps this name as it is."""
    is_reserved = keyword.iskeyword(name) or name == "__debug__"
    return name.isidentifier() and not is_reserved and unicodedata.normalize("NFKC", name) == name


def dictionary(items: Iterable[tuple[str, object]]) -> str:
    return "{" + ", ".join(f"{quoted(name)}: {value}" for name, value in items) + "}"


def sequence(items: Iterable[object]) -> str:
    return f"[{', '.join(map(str, items))}]"


def invoked(function: str, args: Sequence[object] = (), named: Sequence[tuple[str, object]] = ()) -> Code:
    """A call. Names that Python cannot spell go through a dict, in their order."""
    names = [name for name, _ in named]
    if len(set(names)) < len(names):
        raise Unported("an argument is given twice")
    plain = next((i for i, name in enumerate(names) if not is_plain_name(name)), len(names))
    listed = [*map(str, args), *(f"{name}={value}" for name, value in named[:plain])]
    if named[plain:]:
        listed.append(f"**{dictionary(named[plain:])}")
    return Code(f"{function}({', '.join(listed)})")


def base(function: str, *args: object, **named: object) -> Code:
    return invoked(f"base.{function}", args, list(named.items()))


@dataclass(frozen=True)
class Line:
    """One logical line of Python. With neither code nor comment it is blank."""

    code: str = ""
    comment: str = ""
    depth: int = 0


def indented(lines: Sequence[Line]) -> list[Line]:
    filled = lines if any(line.code for line in lines) else [*lines, Line("pass")]
    return [replace(line, depth=line.depth + 1) for line in filled]


def words(text: str) -> tuple[str, ...]:
    """A long list of names, written as a paragraph."""
    return tuple(text.split())
