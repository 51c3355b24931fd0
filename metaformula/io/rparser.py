"""rdata's parser, taught the three markers that saved functions and fits contain and it does not know."""

from typing import Any

from rdata.parser import parse_data
from rdata.parser._parser import BYTECODE_SPECIAL_SET
from rdata.parser._xdr import ParserXDR

_NAMESPACE, _GLOBAL_ENVIRONMENT = 249, 253
# A package, the base namespace and an unbound value, each with a known marker that is stored in the same way.
_STAND_INS = {248: _NAMESPACE, 250: _GLOBAL_ENVIRONMENT, 252: _GLOBAL_ENVIRONMENT}
_INSIDE_BYTECODE = {kind.value for kind in BYTECODE_SPECIAL_SET}
_BINARY = b"X\n"
_WORKSPACE_HEADER = len(b"RDX3\n")


class _Parser(ParserXDR):
    _at_marker = False

    def parse_R_object(self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None) -> Any:
        self._at_marker = info_int not in _INSIDE_BYTECODE
        return super().parse_R_object(reference_list, bytecode_rep_list, info_int)

    def parse_int(self) -> int:
        value, at_marker = super().parse_int(), self._at_marker
        self._at_marker = False
        return _STAND_INS.get(value, value) if at_marker else value


def parse(content: bytes) -> Any:
    """The tree of an .rds or .RData file, with its compact vectors left as they are."""
    is_workspace = content.startswith(b"RD")
    body = memoryview(content)[_WORKSPACE_HEADER if is_workspace else 0 :]
    if body[: len(_BINARY)] == _BINARY:
        return _Parser(body[len(_BINARY) :], expand_altrep=False, altrep_constructor_dict={}).parse_all()
    return parse_data(content, expand_altrep=False, extension=".rda" if is_workspace else ".rds")
