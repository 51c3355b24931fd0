"""Calls of base R and of the tidyverse that have a function in `base`, or a plain counterpart in NumPy or pandas."""

from collections.abc import Callable
from dataclasses import replace

from metaformula.errors import FormulaError
from metaformula.formula.syntax import Call, Constant, Name, Node, is_call, names_in
from metaformula.porting import base as library
from metaformula.porting import columns, packages
from metaformula.porting.code import (
    ATOMS,
    PLAIN_NUMBERS,
    PLAIN_TABLE,
    SCALARS,
    Binding,
    Code,
    Kind,
    Type,
    Unported,
    base,
    dictionary,
    invoked,
    quoted,
    sequence,
)
from metaformula.porting.context import Context
from metaformula.porting.matching import DOTS, bound, matched, parameters_of
from metaformula.porting.operators import listed
from metaformula.porting.script import NULL, Piped, arguments_of, bare, call
from metaformula.porting.subscripts import with_row_names
from metaformula.wrangling.functions import special_arguments

# R's functions by what they give. In `base` each has its name with underscores for dots, unless it is in _RENAMED.
_GIVES: dict[Type, str] = {
    Type(Kind.NUMBER): "length nrow ncol nlevels sum prod mean median sd var min max IQR det n_distinct weighted.mean",
    Type(Kind.VECTOR): "seq seq_len seq_along order range scale",
    Type(Kind.NUMBERS): "as.numeric as.integer as.double numeric integer match diff",
    Type(Kind.FLAG): "isTRUE is.numeric is.character is.logical is.factor is.data.frame is.matrix",
    Type(Kind.ATOMIC): """paste paste0 sprintf file.path which which.max which.min factor as.factor ordered relevel cut
        interaction grepl grep str_detect as.character as.logical levels rownames row.names colnames quantile rank
        if_else case_when coalesce na_if between recode lag lead any all duplicated complete.cases character logical
        colSums colMeans rowSums rowMeans union intersect setdiff dim""",
    Type(Kind.MATRIX): """matrix as.matrix t crossprod tcrossprod outer chol cov2cor lower.tri upper.tri""",
    Type(Kind.LIST): "lapply Map split eigen strsplit",
    PLAIN_TABLE: """data.frame as.data.frame tibble as_tibble expand.grid merge read.csv read.csv2 read.table
        read.delim read.delim2 read_csv read_tsv""",
    Type(Kind.TABLE): """inner_join left_join right_join full_join semi_join anti_join bind_rows bind_cols slice
        slice_head""",
    Type(): """c unlist append rep vector rev sort unique head tail first last names setNames unname as.vector
        ifelse pmin pmax cumsum round signif exp sqrt abs sign floor ceiling trunc log log2 log10 log1p expm1 tanh atanh
        sin cos tan asin acos atan gamma lgamma plogis qlogis pnorm qnorm dnorm pt qt pchisq qchisq pf qf is.na is.finite
        is.infinite droplevels replace_na cor cov table prop.table proportions solve diag cbind rbind na.omit sapply
        vapply mapply apply tapply ave do.call Reduce format formatC cat message toupper tolower trimws nchar substr
        startsWith sub gsub str_replace str_replace_all str_remove starts_with ends_with contains matches everything
        any_of where write.csv write_csv""",
}
_TYPES = {name: known for known, names in _GIVES.items() for name in names.split()}
_RENAMED = {"as.double": "as_numeric", "integer": "numeric", "row.names": "rownames", "setNames": "set_names"}
_RENAMED |= {"vector": "empty", "read_csv": "readr_csv", "read_tsv": "readr_tsv", "write_csv": "readr_write_csv"}
_RENAMED |= {"proportions": "prop_table", "is.data.frame": "is_table"}

NUMPY = {
    name: f"np.{name}"
    for name in ["exp", "sqrt", "abs", "sign", "floor", "log", "log2", "log10", "log1p", "tanh", "sin", "cos"]
}
NUMPY |= {"ceiling": "np.ceil", "atanh": "np.arctanh"}
# These give plain numbers for plain numbers, and a table for a table.
_KEEPS_NUMBERS = {
    *NUMPY,
    *[
        "round",
        "signif",
        "plogis",
        "qlogis",
        "pnorm",
        "qnorm",
        "pt",
        "qt",
        "pchisq",
        "qchisq",
        "pf",
        "qf",
        "pmin",
        "pmax",
    ],
}
_KEEPS_TABLE = ("head", "tail", "unique", "na.omit", "droplevels", "round", "setNames", "cbind", "rbind")
_KEEPS_ATOMS = ("c", "rep", "rev", "sort", "unique", "ifelse", "is.na", "head", "tail", "cumsum", *_KEEPS_NUMBERS)
# The names in their `...` are data. A variable names its own column in the second group.
_NAMING = ("c", "table", "bind_rows", "expand.grid")
_SELF_NAMING = ("data.frame", "tibble", "cbind", "rbind", "bind_cols")
_NOT_DATA = ("use.names", "recursive", "deparse.level", "check.rows", "fix.empty.names", "make.row.names", "exclude")
_NOT_DATA += ("dnn", "KEEP.OUT.ATTRS", ".name_repair")  # type: ignore[assignment]
_FUNCTION_PARAMETERS = ("FUN", "f", "what", "fn")
_WANTS_DIMENSIONS = ("rownames", "row.names", "nrow", "ncol", "dim", "as.data.frame", *_SELF_NAMING)


def base_name(name: str) -> str | None:
    return _RENAMED.get(name, name.replace(".", "_")) if name in _TYPES else None


def _formals(function: Callable[..., object]) -> list[str]:
    """As R lists them, with `...` before those that must be named."""
    parameters = parameters_of(function).values()
    early = [own.name for own in parameters if own.kind is own.POSITIONAL_OR_KEYWORD]
    late = [own.name for own in parameters if own.kind is own.KEYWORD_ONLY]
    return [*early, DOTS, *late]


def _type(name: str, values: list[Code]) -> Type:
    kinds = [value.kind for value in values]
    if name in _KEEPS_TABLE and Kind.TABLE in kinds[:1]:
        return values[0].type
    if kinds and name in _KEEPS_NUMBERS and all(kind in PLAIN_NUMBERS for kind in kinds):
        return Type(Kind.NUMBER if all(kind in SCALARS for kind in kinds) else Kind.NUMBERS)
    if kinds and name in _KEEPS_ATOMS and all(kind in ATOMS for kind in kinds):
        return Type(Kind.ATOMIC)
    if name in ("paste", "paste0", "sprintf", "file.path") and all(kind in (*SCALARS, Kind.TEXT) for kind in kinds):
        return Type(Kind.TEXT)
    return _TYPES[name]


def _plain(name: str, values: list[Code]) -> Code | None:
    """NumPy's or Python's own spelling, where it is sure to mean the same."""
    kinds = [value.kind for value in values]
    if name == "c" and len(values) > 1 and all(kind in SCALARS for kind in kinds):
        if any(value.text != "np.nan" for value in values):
            has_fraction = any("." in value.text for value in values if value.text[-1].isdigit())
            return Code(f"np.array({sequence(values)}{'' if has_fraction else ', float'})", Type(Kind.VECTOR))
    if len(values) != 1:
        return None
    (value,) = values
    if name in NUMPY and value.kind in PLAIN_NUMBERS:
        return invoked(NUMPY[name], values).of(Kind.NUMBER if value.kind in SCALARS else value.type)
    if (name, value.kind) in (
        ("nrow", Kind.TABLE),
        ("length", Kind.VECTOR),
        ("length", Kind.COLUMN),
        ("length", Kind.LIST),
    ):
        return invoked("len", values).of(Kind.NUMBER)
    return Code(f"{value.at()}.head(6)", value.type) if (name, value.kind) == ("head", Kind.TABLE) else None


def base_call(cx: Context, node: Call) -> Code:
    name, python = node.function, base_name(node.function)
    assert python is not None
    function = getattr(library, python)
    parameters = parameters_of(function)
    kinds = {own.kind.name for own in parameters.values()}
    keeps_names = name in (*_NAMING, *_SELF_NAMING)
    spelt = {key: key.lstrip(".").replace(".", "_") for key in node.keys} | {"from": "from_", "nm": "value"}
    keys = [spelt[key] if not keeps_names or (spelt[key] in parameters and key != "id") else key for key in node.keys]
    formals = [formal for formal in _formals(function) if formal != "id" or ".id" in node.keys]
    arguments = matched(replace(node, keys=tuple(keys)), formals)
    order = formals[: formals.index(DOTS)]
    values: dict[str, Code] = {}
    dots: list[tuple[str, Code, bool]] = []
    for argument in arguments:
        key, arg = argument.key, argument.node
        is_refused = (
            key in _NOT_DATA or key == "stringsAsFactors" or ("VAR_KEYWORD" if key else "VAR_POSITIONAL") not in kinds
        )
        if not argument.formal and is_refused:
            raise Unported(f"{name}() is ported without " + (f"the argument '{key}'" if key else "so many arguments"))
        if argument.formal in _FUNCTION_PARAMETERS and name != "split":
            code = cx.function_value(arg)
        else:
            code = with_row_names(cx, arg) if name in _WANTS_DIMENSIONS else cx.expression(arg)
        if argument.formal:
            values[argument.formal] = code
        elif name in _SELF_NAMING and not key and (own := _own_name(name, arg)) and code.kind != Kind.TABLE:
            dots.append((own, code, code.kind in ATOMS and name != "rbind"))
        else:
            dots.append((key, code, True))
    if absent := [own for own in order if own not in values and parameters[own].default is parameters[own].empty]:
        raise Unported(f"{name}() lacks its argument '{absent[0]}'")
    given = [*(values[own] for own in order if own in values), *(code for _, code, _ in dots)]
    if not any(node.keys) and (plain := _plain(name, given)):
        return plain
    written = {argument.formal for argument in arguments if argument.key}
    has_unnamed = any(not key or not is_given for key, _, is_given in dots) or "id" in dict((k, 0) for k, _, _ in dots)
    args: list[Code] = []
    while len(args) < len(order) and order[len(args)] in values and (has_unnamed or order[len(args)] not in written):
        args.append(values.pop(order[len(args)]))
    last_unnamed = max(
        (i for i, (key, _, is_given) in enumerate(dots) if not key or not is_given or key in parameters), default=-1
    )
    for key, code, is_given in dots[: last_unnamed + 1]:
        if key and not keeps_names:
            values[key] = code
        else:
            args.append(base("Named", quoted(key), code, **({} if is_given else {"given": False})) if key else code)
    named = [(key, code) for key, code, _ in dots[last_unnamed + 1 :]] + list(values.items())
    known = _type(name, given) if not any(key for key, _, _ in dots) or name != "c" else Type()
    if isinstance(node, Piped) and args and args[0].kind == Kind.TABLE and args[0].text.endswith(")"):
        return invoked(f"{args[0].at()}.pipe", [f"base.{python}", *args[1:]], named).of(known)
    return invoked(f"base.{python}", args, named).of(known)


def _own_name(function: str, node: Node) -> str:
    match node:
        case Name(name) if node != NULL:
            return name
        case Call("$", (Name(table), Constant(str(column)))) if function == "data.frame":
            return f"{table}.{column}"
    return ""


def _list(cx: Context, node: Call) -> Code:
    given = [(key, cx.expression(arg)) for key, arg in arguments_of(node)]
    if not any(node.keys):
        return Code(sequence(value for _, value in given), Type(Kind.LIST))
    if not all(node.keys) or len(set(node.keys)) < len(node.keys):
        raise Unported("a list is ported if every element has a name of its own, or none has")
    return Code(dictionary(given), Type(Kind.LIST))


def _first_only(cx: Context, node: Call) -> Code:
    """Its other arguments change only what is shown."""
    if not node.args:
        return Code("None")
    return cx.expression(node.args[0])


def _is_null(cx: Context, node: Call) -> Code:
    match inner := bare(bound(node, "x")["x"]):
        case Call("$", (owner, name)):
            value = base("field", cx.expression(owner), cx.expression(name))
        case _:
            value = cx.expression(inner)
    return Code(f"{value.at(Binding.SUM)} is None", Type(Kind.FLAG), Binding.COMPARISON)


def _cases(cx: Context, node: Call) -> Code:
    try:
        return base(node.function, *map(cx.expression, special_arguments(node))).of(Kind.ATOMIC)
    except FormulaError as error:
        raise Unported(str(error).rstrip(".")) from None


def _group_size(cx: Context, node: Call) -> Code:
    if cx.mask is None or node.args:
        raise Unported(f"{node.function}() is ported only inside a verb, and without arguments")
    size = Code(f"len({cx.mask[0]})", Type(Kind.NUMBER))
    return size if node.function == "n" else base("seq_len", size).of(Kind.VECTOR)


def _read(cx: Context, node: Call) -> Code:
    if node.function == "readRDS":
        return invoked("mf.read_data", [cx.expression(bound(node, "file")["file"])]).of(PLAIN_TABLE)
    given = {key: cx.expression(arg) for key, arg in bound(node, "path", "sheet", DOTS, "na", "skip").items()}
    if "" in given:
        raise Unported(f"{node.function}() is ported with path, sheet, na and skip. See mf.read_data()")
    return invoked("mf.read_data", [given.pop("path")], list(given.items())).of(PLAIN_TABLE)


def _summary(cx: Context, node: Call) -> Code:
    first = cx.expression(node.args[0]) if node.args and not node.keys[0] else None
    if first is None or first.kind in (Kind.FIT, Kind.RESULT):
        return packages.package_call(cx, node, "summary", first).of(
            Kind.FIT if first and first.kind == Kind.FIT else Kind.UNKNOWN
        )
    if not all(node.keys[1:]):
        raise Unported("summary() is ported with named options only")
    named = []
    for key, arg in arguments_of(node)[1:]:
        value = cx.function_value(arg) if key == "transf" else Code(sequence(own)) if (own := listed(arg)) else None
        named.append((key.replace(".", "_"), value or cx.expression(arg)))
    return invoked("base.summary", [first], named)


def _plot(cx: Context, node: Call) -> Code:
    first = cx.expression(node.args[0]) if node.args and not node.keys[0] else None
    if first is None or first.kind not in (Kind.FIT, Kind.RESULT):
        raise Unported(f"{node.function}() is ported only for a fit or a result of one. Draw this with matplotlib")
    return packages.package_call(cx, node, node.function, first)


def _aggregate(cx: Context, node: Call) -> Code:
    if not node.args or not is_call(node.args[0], "~"):
        if "by" in node.keys or "FUN" in node.keys or sum(not key for key in node.keys) > 2:
            raise Unported("base R's aggregate() is ported only with a formula. See mf.summarise()")
        return packages.package_call(cx, node, "aggregate")
    arguments = matched(replace(node, keys=("", *node.keys[1:])), ("x", "data", "FUN", DOTS))
    given = {argument.formal: argument.node for argument in arguments}
    match given:
        case {"x": Call("~", (Name(response), terms)), "data": data, "FUN": function} if _is_sum_of_names(terms):
            rest = [(own.key.replace(".", "_"), cx.expression(own.node)) for own in arguments if not own.formal]
            by = sequence(map(quoted, names_in(terms)))
            args = [cx.expression(data), quoted(response), by, cx.function_value(function)]
            return invoked("base.aggregate", args, rest).of(PLAIN_TABLE)
    raise Unported("aggregate() is ported as aggregate(y ~ a + b, data, FUN). See mf.summarise()")


def _is_sum_of_names(node: Node) -> bool:
    if isinstance(node, Call):
        return node.function == "+" and all(map(_is_sum_of_names, node.args))
    return isinstance(node, Name) and node.name != "."


def _get(cx: Context, node: Call) -> Code:
    match node.args:
        case (Call("data", (Name(name) | Constant(str(name)), *_)),) if code := packages.data_set(name):
            return code
    raise Unported("get() is not ported. Keep the values in a list")


def _as_formula(cx: Context, node: Call) -> Code:
    """A formula is its text."""
    inner = bound(node, "object")["object"]
    code = cx.expression(inner)
    return (
        packages.package_call(cx, node, "formula", code)
        if code.kind == Kind.FIT and packages.generic_of("formula")
        else code
    )


def _join_by(cx: Context, node: Call) -> Code:
    pairs = [arg.args if isinstance(arg, Call) and arg.function == "==" else (arg, arg) for arg in node.args]
    names = [[side.name for side in pair if isinstance(side, Name)] for pair in pairs]
    if any(len(pair) != 2 for pair in names):
        raise Unported("join_by() is ported only with names and ==")
    return Code(dictionary((left, quoted(right)) for left, right in names))


def _map(cx: Context, node: Call) -> Code:
    """purrr's map and its typed forms."""
    if len(node.args) < 2 or any(node.keys[:2]) or isinstance(node.args[1], Constant):
        raise Unported(f"{node.function}() is ported with a list and a function, in that order")
    mapped = Call("lapply", node.args, node.keys)
    finish = {"map": "identity", "map_dfr": "bind_rows", "map_df": "bind_rows"}.get(node.function, "unlist")
    if ".id" in node.keys:
        rest = [(key, arg) for key, arg in arguments_of(node) if key != ".id"]
        mapped = Call("lapply", tuple(arg for _, arg in rest), tuple(key for key, _ in rest))
        return cx.expression(Call(finish, (mapped, node.args[node.keys.index(".id")]), ("", ".id")))
    return cx.expression(call(finish, mapped))


def _tibble(cx: Context, node: Call) -> Code:
    """A column may use those before it."""
    given = arguments_of(node)
    for i, (_, arg) in enumerate(given):
        if {key for key, earlier in given[:i] if earlier != Name(key)} & set(columns.free_names(arg)):
            start = Call("tibble", node.args[:i], node.keys[:i])
            return cx.expression(Call("mutate", (start, *node.args[i:]), ("", *node.keys[i:])))
    return base_call(cx, node)


SPECIAL: dict[str, Callable[[Context, Call], Code]] = {
    "list": _list,
    "is.null": _is_null,
    "summary": _summary,
    "aggregate": _aggregate,
    "get": _get,
    "join_by": _join_by,
    "tibble": _tibble,
    "here": lambda cx, node: base_call(cx, replace(node, function="file.path")),
    **dict.fromkeys(("plot", "qqnorm"), _plot),
    **dict.fromkeys(("as.formula", "formula"), _as_formula),
    **dict.fromkeys(("case_when", "recode"), _cases),
    **dict.fromkeys(("n", "row_number"), _group_size),
    **dict.fromkeys(("readRDS", "read_excel", "read_xlsx", "read_xls"), _read),
    **dict.fromkeys(("map", "map_dbl", "map_chr", "map_lgl", "map_int", "map_dfr", "map_df"), _map),
    **dict.fromkeys(("suppressWarnings", "suppressMessages", "invisible", "identity", "I", "try"), _first_only),
}
