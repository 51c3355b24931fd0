"""The objects of an R file. rdata parses its bytes; only the objects that are asked for are converted."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from metaformula.arrays import Array
from metaformula.errors import DataError
from metaformula.limits import check_cells

_LATIN1, _UTF8 = 1 << 2, 1 << 3  # flags of a string
_PLAIN_ENCODINGS = ("ANSI_X3.4-1968", "ASCII", "US-ASCII", "unknown", "")


@dataclass(frozen=True, eq=False)
class RObject:
    """`node` is rdata's parse of it. Text that is not marked is tried in each of `encodings`."""

    node: Any
    encodings: tuple[str, ...]

    @staticmethod
    def parse(content: bytes, encoding: str | None) -> "RObject":
        from metaformula.io.rparser import parse

        parsed = parse(content)
        native = parsed.extra.encoding or ""
        guesses = ("utf-8",) if native in _PLAIN_ENCODINGS else (native, "utf-8")
        return RObject(parsed.object, (encoding,) if encoding else guesses)

    def _child(self, node: Any) -> "RObject":
        while node.info.type.name == "REF":
            node = node.referenced_object
        return RObject(node, self.encodings)

    @property
    def _type(self) -> str:
        return str(self.node.info.type.name)

    def _pairs(self) -> Iterator[tuple[str, "RObject"]]:
        """The entries of a pair list, by name."""
        rest = self
        while rest._type == "LIST":
            name = None if rest.node.tag is None else self._child(rest.node.tag).node.value
            yield "" if name is None else self._child(name)._text() or "", self._child(rest.node.value[0])
            rest = self._child(rest.node.value[1])

    @cached_property
    def attributes(self) -> dict[str, "RObject"]:
        node = self.node.value[2] if self._type == "ALTREP" else self.node.attributes
        return {} if node is None else dict(self._child(node)._pairs())

    def attribute(self, name: str) -> list[Any]:
        """The values of an attribute; none if the object lacks it."""
        values = self.attributes[name].vector if name in self.attributes else None
        return [] if values is None else values.tolist()

    @property
    def classes(self) -> list[str]:
        return self.attribute("class")

    @cached_property
    def _compact(self) -> tuple[str, "RObject"]:
        """The kind and the state of one of R's compact vectors."""
        kind = self._child(self._child(self.node.value[0]).node.value[0]).node.value
        return self._child(kind)._text() or "", self._child(self.node.value[1])

    @property
    def members(self) -> list[tuple[str, "RObject"]] | None:
        """The named entries of a list or a workspace; None for anything else."""
        if self._type == "LIST":
            return list(self._pairs())
        wrapped = self._type == "ALTREP" and self._compact[0] == "wrap_list"
        body = self._child(self._compact[1].node.value[0]) if wrapped else self
        if body._type != "VEC":
            return None
        names = self.attribute("names") or [""] * len(body.node.value)
        return [(name or "", self._child(node)) for name, node in zip(names, body.node.value, strict=True)]

    def _text(self) -> str | None:
        raw, flags = self.node.value, self.node.info.gp
        if raw is None:
            return None
        for encoding in ("utf-8",) if flags & _UTF8 else ("cp1252", "latin-1") if flags & _LATIN1 else self.encodings:
            try:
                return str(raw.decode(encoding))
            except (UnicodeDecodeError, LookupError):
                continue
        raise DataError("Some text in the file cannot be decoded. Name its encoding with encoding=.")

    @cached_property
    def vector(self) -> Array | None:
        """Floats with NaN, integers, or objects with None; or None if this is no plain vector."""
        value = self.node.value
        if self._type == "ALTREP":
            return self._expanded()
        if self._type == "STR":
            return np.array([self._child(node)._text() for node in value], dtype=object)
        if self._type == "REAL":
            return np.asarray(value, float)
        if self._type not in ("INT", "LGL"):
            return None
        known, gaps = np.ma.getdata(value), np.ma.getmaskarray(value)
        if self._type == "LGL":
            return np.where(gaps, np.array(None), known.astype(object)) if gaps.any() else known
        return np.where(gaps, np.nan, known) if gaps.any() else known.astype(np.int64)

    def _expanded(self) -> Array | None:
        kind, state = self._compact
        if kind in ("compact_intseq", "compact_realseq"):  # R stores 1:n as three numbers, however large n is
            count, start, step = state.node.value
            check_cells(count)
            return (start + step * np.arange(count)).astype(np.int64 if kind == "compact_intseq" else float)
        if kind != "deferred_string" and not kind.startswith("wrap_"):
            return None
        values = self._child(state.node.value[0]).vector
        if kind != "deferred_string" or values is None:
            return values
        return np.array([None if np.isnan(x) else _as_character(x) for x in values.tolist()], dtype=object)


def _as_character(x: float) -> str:
    fixed = f"{x:.15g}"
    mantissa, exponent = f"{x:.14e}".partition("e")[::2]
    scientific = f"{mantissa.rstrip('0').rstrip('.')}e{exponent}"
    return scientific if len(scientific) < len(fixed) else fixed.replace("inf", "Inf")
