"""Calls of the R packages that this one mirrors. What exists, and what it takes, is read from the package itself."""

import inspect
from collections.abc import Callable
from functools import cache

import pandas as pd

import metaformula as mf
from metaformula.formula.functions import FUNCTIONS
from metaformula.formula.syntax import Call, Constant, Name, Node, is_call
from metaformula.io.datasets import bundled_name
from metaformula.porting import columns
from metaformula.porting.code import (
    PLAIN_NUMBERS,
    PLAIN_TABLE,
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
from metaformula.porting.matching import Argument, matched, parameters_of, recorded_formals
from metaformula.porting.operators import listed
from metaformula.porting.script import NULL, arguments_of, bare

MIRRORED = ("metafor", "metadat", "clubSandwich", "robumeta", "wildmeta", "orchaRd", "metaselection", "POMADE")

_CLASSES = ("rma", "robu", "escalc", "default", "matreg", "deltamethod", "cumul", "predict", "infl", "profile", "gosh")
_CLASSES += ("permutest", "summary", "vif", "regplot")  # type: ignore[assignment]
_COLUMN_HINTS = ("Column", "Categorical", "Subset", "Mods", "Covariances")
_COLUMN_NAMES = ("subset", "include", "slab", "cluster", "order")
_OBJECTS = ("x", "y", "object", "obj", "model", "fitted", "full_model")  # R's names for the fit or table in hand
_NAME_LISTS = ("rvars", "select")
_FUNCTION_NAMES = ("transf", "atransf", "fun", "f")
_FITS = ("robust", "update", "trimfill")
_TABLES = ("escalc", "aggregate", "to_long", "to_wide", "conv_wald", "conv_2x2", "conv_fivenum", "conv_delta")
_MATRICES = ("vcalc", "bldiag", "impute_covariance_matrix", "pattern_covariance_matrix", "vcov", "vcovCR")
_UNMARKED_MATRICES = ("model_matrix", "contrmat", "fitstats")
_RESULTS = set(
    [
        "predict",
        "anova",
        "confint",
        "coef_test",
        "conf_int",
        "linear_contrast",
        "regtest",
        "ranktest",
        "rstudent",
        "rstandard",
    ]
)
_RESULTS |= {"leave1out", "cumul", "influence", "blup", "permutest"}
_DRAWING = set(
    [
        "forest",
        "funnel",
        "addpoly",
        "regplot",
        "plot",
        "profile",
        "baujat",
        "radial",
        "qqnorm",
        "labbe",
        "llplot",
        "caterpillars",
    ]
)


def generic_of(name: str) -> str | None:
    """The function of the package that stands for one of R's, or for one of its methods: forest for forest.rma."""
    formals = recorded_formals()
    if name not in formals and not any(method.startswith(f"{name}.{kind}") for method in formals for kind in _CLASSES):
        return None
    parts = name.split(".")
    for cut in range(len(parts), 0, -1):
        is_generic = cut == len(parts) or parts[cut] in _CLASSES
        if is_generic and (python := "_".join(parts[:cut])) in mf.__all__:
            return python
    return None


def draws(name: str) -> bool:
    generic = generic_of(name) or ""
    return generic in _DRAWING or generic.endswith("_plot") or generic.startswith("plot_")


@cache
def data_set(name: str) -> Code | None:
    key = bundled_name(name)
    if key is None or name not in (key, f"dat.{key}"):
        return None
    if name == key and mf.list_data(key)["package"].iloc[0] == "metadat":
        return None
    code = invoked("mf.load_data", [quoted(key)])
    return code.of(PLAIN_TABLE if isinstance(mf.load_data(key), pd.DataFrame) else Kind.LIST)


def _methods(name: str, first: Kind) -> list[tuple[str, ...]]:
    """The argument lists that R might use, given the kind of the first argument."""
    formals = recorded_formals()
    if name.startswith("rma") or name in formals and "." in name:
        return [formals[name]]
    methods = {m: own for m, own in formals.items() if any(m.startswith(f"{name}.{kind}") for kind in _CLASSES)}
    if first == Kind.FIT:
        likely = [own for m, own in methods.items() if m.startswith((f"{name}.rma", f"{name}.robu"))]
    elif first not in (Kind.UNKNOWN, Kind.RESULT):
        likely = [own for m, own in methods.items() if m.endswith((".default", ".escalc"))]
    else:
        likely = []
    return likely or list(methods.values()) or [formals[name]]


def _arguments(node: Call, first: Kind, parameters: dict[str, inspect.Parameter]) -> list[Argument]:
    """As the methods match them. Where methods disagree, the readings that this package has must be one."""
    readings, failure = [], None
    for formals in _methods(node.function, first):
        try:
            readings.append(matched(node, formals))
        except Unported as error:
            failure = error
    if failure and not readings:
        raise failure
    arguments = []
    for i, options in enumerate(zip(*readings, strict=True)):
        argument = options[0]
        formals_read = list(dict.fromkeys(option.formal for option in options if option.formal))
        if argument.key in formals_read:
            formals_read = [argument.key]
        ours = [formal for formal in formals_read if formal.replace(".", "_") in parameters]
        if len(ours) > 1 and (i or argument.key):
            raise Unported(f"argument {i + 1} of {node.function}() could be {' or '.join(ours)}. Write its whole name")
        arguments.append(Argument(next(iter(ours + formals_read), ""), argument.key, argument.node))
    return arguments


def _takes_column(name: str, parameters: dict[str, inspect.Parameter]) -> bool:
    """Whether R looks for this argument among the columns of the data."""
    fitting = parameters_of(mf.rma_mv) | parameters_of(mf.rma)
    own = parameters.get(name) or fitting.get(name) or next(reversed(parameters.values()))
    return name in _COLUMN_NAMES or any(hint in str(own.annotation) for hint in _COLUMN_HINTS)


def _is_accepted(name: str, python: str, parameters: dict[str, inspect.Parameter]) -> bool:
    if name in parameters or any(own.kind is own.VAR_KEYWORD for own in parameters.values()):
        return True
    if getattr(mf, python).__module__.startswith("metaformula.plots"):
        from metaformula.plots.par import ACCEPTED

        return name in ACCEPTED
    return False


def _setting(cx: Context, node: Node) -> Code:
    """A value as a person would write it for this package, with a list for a vector of constants."""
    if (items := listed(node)) is not None:
        return Code(sequence(items), Type(Kind.NUMBERS)) if len(items) > 1 else cx.expression(node)
    match bare(node):
        case Call("list" | "c" as function, args) as whole if args and (function == "list" or is_call(args[0], "~")):
            given = [(key, _setting(cx, arg)) for key, arg in arguments_of(whole)]
            if all(key for key, _ in given):
                return Code(dictionary(given), Type(Kind.LIST))
            if not any(key for key, _ in given):
                return Code(sequence(value for _, value in given), Type(Kind.LIST))
    return cx.expression(node)


class _Data:
    """The table in which a call looks for columns: its `data`, or that of the fit or table that it is given."""

    def __init__(self, cx: Context, source: Code | None, is_given: bool) -> None:
        self.cx, self.source, self.is_given = cx, source, is_given

    def table(self) -> Code:
        assert self.source is not None
        self.source = self.cx.named(self.source, "data" if self.is_given else "fit")
        return self.source if self.is_given or self.source.kind == Kind.TABLE else base("data_of", self.source)

    def origin(self) -> str:
        if self.source is None:
            return ""
        return self.source.type.table if self.source.kind == Kind.FIT else self.source.text

    def positional(self, code: Code) -> Code:
        is_own = code.kind == Kind.COLUMN and code.type.table and code.type.table == self.origin()
        if is_own or code.kind not in (Kind.COLUMN, Kind.ATOMIC, Kind.MATRIX, Kind.TABLE, Kind.UNKNOWN):
            return code
        if code.kind in (Kind.COLUMN, Kind.ATOMIC):
            return base("unname", code)
        return base("by_position", code, None if self.source is None else self.table())

    def value(self, node: Node, is_column: bool) -> Code:
        cx, node = self.cx, bare(node)
        names = [name for name in columns.free_names(node) if name not in columns.BUILT_IN and not data_set(name)]
        unknown = [name for name in names if not cx.is_variable(name) and name not in ("pi", "letters", "LETTERS")]
        is_formula = is_call(node, "~") or isinstance(node, Call) and any(is_call(arg, "~") for arg in node.args)
        if self.source is None or not names or is_formula or not (is_column or unknown):
            code = _setting(cx, node)
            return self.positional(code) if is_column else code
        if cx.mask is not None:
            raise Unported("a call with data of its own is not ported inside with() or a verb of dplyr")
        if is_column and len(unknown) == len(names) and columns.is_evaluable(cx, node, FUNCTIONS):
            return Code(quoted(node.name) if isinstance(node, Name) else columns.text_of(node))
        if is_column and isinstance(node, Name):
            variable = cx.variable_if_set(node.name)
            if variable.kind in PLAIN_NUMBERS or variable.kind == Kind.COVARIANCES:
                return invoked(f"{self.table()}.get", [quoted(node.name), variable])
            return base("look_up", self.table(), quoted(node.name), variable)
        if unknown and columns.is_evaluable(cx, node) and columns.is_rowwise(node, unknown):
            return columns.evaluated(cx, self.table(), node)
        needs_table = any(not _is_owner(node, name) for name in names)
        with cx.masked(self.table() if needs_table else None):
            return self.positional(cx.expression(node))


def _is_owner(node: Node, name: str) -> bool:
    """Whether the name is only ever asked for a field, as in dat$yi."""
    if isinstance(node, Call):
        return node.function == "$" and node.args[0] == Name(name) or all(_is_owner(arg, name) for arg in node.args)
    return node != Name(name)


def _result(python: str, function: Callable[..., object], data: _Data, first: Code | None) -> Type:
    promised = str(inspect.signature(function).return_annotation)
    if python in _FITS or python.startswith("rma") or python == "robu":
        return Type(Kind.FIT, data.origin() if data.origin().isidentifier() else "")
    if python in _TABLES:
        return PLAIN_TABLE
    if python in _MATRICES:
        return Type(Kind.COVARIANCES)
    if python.startswith("transf_") and first is not None and first.kind in PLAIN_NUMBERS:
        return Type(Kind.NUMBERS)
    return Type(Kind.RESULT if python in _RESULTS else Kind.FIT if promised.endswith("Fit'>") else Kind.UNKNOWN)


def _names(node: Node) -> Code | None:
    """Columns that are listed by name, as in rvars=c(v1i, v2i)."""
    args = node.args if isinstance(node, Call) and node.function == "c" else (node,)
    names = [arg.name for arg in args if isinstance(arg, Name)]
    return Code(sequence(map(quoted, names))) if len(names) == len(args) else None


def package_call(cx: Context, node: Call, python: str, first: Code | None = None) -> Code:
    """`first` is the first argument, if that has been translated already."""
    function = getattr(mf, python)
    parameters = parameters_of(function)
    order = [name for name, own in parameters.items() if own.kind is own.POSITIONAL_OR_KEYWORD]
    if cx.keeps_missing and not draws(node.function):
        raise Unported("R's option na.action, which is set above, has no counterpart")
    if not node.args:
        return invoked(f"mf.{python}")
    leading = node.args[0]
    has_data = any(key and "data".startswith(key) and len(key) > 2 for key in node.keys)
    is_object = not has_data and not node.keys[0] and _methods(node.function, Kind.UNKNOWN)[0][0] in _OBJECTS
    if first is None and is_object and not is_call(leading, "~"):
        first = cx.expression(leading)
    arguments = _arguments(node, first.kind if first else Kind.UNKNOWN, parameters)
    names = [(argument.formal or argument.key).rstrip(".").replace(".", "_") for argument in arguments]
    given = dict(zip(names, (argument.node for argument in arguments), strict=True))
    if given.get("data", NULL) != NULL:
        data = _Data(cx, first if first and names[0] == "data" else cx.expression(given["data"]), True)
    else:
        if first is None and names and names[0] in _OBJECTS and not is_call(leading, "~"):
            first = cx.expression(leading)
        data = _Data(
            cx, first if first and first.kind in (Kind.FIT, Kind.TABLE, Kind.UNKNOWN, Kind.RESULT) else None, False
        )
    outside, cx.formula_variables = cx.formula_variables, {}
    try:
        values: list[Code] = []
        for i, (name, argument) in enumerate(zip(names, arguments, strict=True)):
            if name and (i or argument.key) and not _is_accepted(name, python, parameters):
                if name not in _OBJECTS:
                    raise Unported(f"{python}() does not implement the argument '{argument.formal or argument.key}'")
                names[i] = order[0]
            is_column = _takes_column(name, parameters) if name else False
            if name == "data" and data.is_given or i == 0 and first:
                values.append(first if first and i == 0 else Code(""))
            elif (
                name in _FUNCTION_NAMES
                and not isinstance(argument.node, Constant)
                and not is_call(argument.node, "list")
            ):
                values.append(cx.function_value(argument.node))
            else:
                spelt = _names(argument.node) if name in _NAME_LISTS else None
                values.append(spelt or data.value(argument.node, is_column))
        variables = cx.formula_variables
    finally:
        cx.formula_variables = outside
    return _assembled(cx, python, list(zip(names, arguments, values, strict=True)), data, variables, first)


def _assembled(
    cx: Context,
    python: str,
    given: list[tuple[str, Argument, Code]],
    data: _Data,
    variables: dict[str, str],
    first: Code | None,
) -> Code:
    function = getattr(mf, python)
    parameters = parameters_of(function)
    order = [name for name, own in parameters.items() if own.kind is own.POSITIONAL_OR_KEYWORD]
    has_dots = any(own.kind is own.VAR_POSITIONAL for own in parameters.values())
    table = data.source if data.is_given else None
    if variables and ("data" in parameters or python == "update"):
        known = data.table() if python == "update" else table
        table = base("with_variables", known, dictionary(variables.items()))
        if not data.is_given:
            given = [entry for entry in given if entry[0] != "data"] + [("data", Argument("data", "data", NULL), table)]
    args: list[Code] = []
    named: list[tuple[str, object]] = []
    for i, (name, argument, value) in enumerate(given):
        if name == "data" and table is not None:
            value = table
        elif i == 0 and first and data.source is not None and not data.is_given:
            value = data.source
        elif i == 0 and first and first.kind in (Kind.COLUMN, Kind.ATOMIC) and not python.startswith("transf_"):
            value = base("unname", first)
        in_place = (
            not argument.key and len(args) == i and (i == 0 and name not in parameters or order[i : i + 1] == [name])
        )
        if not name and not (has_dots and len(args) >= len(order)):
            raise Unported(f"{python}() is ported without argument {i + 1}")
        if in_place or not name:
            args.append(value)
        else:
            named.append((name, value))
    if cx.seeded and "seed" in parameters and "seed" not in dict(named):
        named.append(("seed", cx.python("<random>")))
    code = invoked(f"mf.{python}", args, named)
    if python in _UNMARKED_MATRICES:
        return base("as_matrix", code).of(Kind.MATRIX)
    if python in _TABLES and data.source is not None and cx.may_be_grouped(data.source):
        code = base("ungroup", code)
    return code.of(_result(python, function, data, first))
