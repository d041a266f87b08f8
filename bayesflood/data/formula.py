"""Regression formulas, such as ``log(area) + I(slope**2)``, and their values on a table of sites.

Formulaic splits a formula into terms, each a product of factors. Formulas are read back from saved files, so a factor
is never run as code: `_checked` admits only arithmetic into its syntax tree, and `_evaluate` works the tree out.
A factor may instead stand for classes (`classes.py`), for groups (`group_terms.py`) or for a spline (`splines.py`),
which only a regional model's regressions take.
"""

from __future__ import annotations

import ast
import keyword
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from bayesflood.data.classes import (
    Classes,
    groups_among,
    holds_classes,
    is_text_of_numbers,
    labels_among,
    refuse_classes,
    refuse_mistyped_numbers,
)
from bayesflood.data.geometry import column_named, numeric_column
from bayesflood.data.group_terms import HOW_TO_WRITE, GroupText, split_groups
from bayesflood.data.splines import OPTIONS, Spline
from bayesflood.errors import DataError, ModelError, named_sites, unknown
from bayesflood.lazy import LazyModule

formulaic = LazyModule("formulaic")

TRANSFORMS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "I": np.positive,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "log1p": np.log1p,
    "log2": np.log2,
    "sqrt": np.sqrt,
}
_BINARY = {ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power}
_UNARY = {ast.USub: np.negative, ast.UAdd: np.positive}
# What other packages call their curves and their classes, for which a refusal says what to write.
_CURVES = ("cc", "cs", "gp", "hsgp", "ns", "poly", "s", "te")
_CLASS_MARKS = ("C", "c", "factor", "as.factor")
_SCALINGS = ("center", "scale", "standardize")
# A column's name, which may be in backticks, and may have C() around it.
_GROUP_COLUMN = re.compile(r"(C\()?\s*(?:(?P<plain>[^\W\d][\w.]*)|`(?P<quoted>[^`]+)`)\s*(?(1)\))")

# Limits on the work that a formula can ask for. Each product can double the number of terms.
_MOST_CHARACTERS = 2000
_MOST_PRODUCTS = 8
_DEEPEST_NESTING = 50
# A larger value counts as infinite, so that sums of squares cannot overflow.
_LARGEST_VALUE = 1e100
# What Formulaic and Python's own parser raise on nonsense, beside FormulaicError.
_PARSER_ERRORS = (SyntaxError, ValueError, AttributeError, KeyError, RecursionError, OverflowError, MemoryError)


@dataclass(frozen=True)
class Factor:
    """One of the things that a term multiplies."""

    spelling: str
    """As a formula would have it, backticks included."""
    columns: tuple[str, ...]
    tree: ast.expr
    marked: bool = False
    """Whether it is written ``C(column)``, and so stands for classes whatever the column holds."""
    pooled: bool = False
    """Whether it is the right side of ``(1 | column)``: classes whose effects are drawn from one distribution."""
    spline: Spline | None = None
    """If it is one. ``tree`` is then its argument."""
    argument: str = ""
    """A spline's argument or a group's column, spelled as a term of its own."""


@dataclass(frozen=True)
class Formula:
    """The terms of a regression, beside the intercept that it always has, and the columns that they use."""

    terms: tuple[str, ...]
    columns: tuple[str, ...]
    factors: tuple[tuple[Factor, ...], ...]
    """Those of each term."""

    def evaluate(self, sites: pd.DataFrame) -> np.ndarray:
        """The terms' values, (site, term), for a method that takes only numbers."""
        self.require_numbers(sites)
        return self.numbers(sites, {})

    def require_numbers(self, sites: pd.DataFrame) -> None:
        """Refuse classes, groups and splines, which must never be taken for a slope."""
        for factor in self._every_factor():
            if factor.spline is not None:
                raise ModelError(
                    f"{factor.spelling} is a spline, which only a RegionalModel's location, scale and shape take. "
                    f"Write {_parabola(factor.argument)} in its place."
                )
            if factor.marked:
                raise ModelError(
                    f"{factor.spelling} stands for classes, which only a RegionalModel's location, scale and shape "
                    "take. Add a column of 0 and 1 for each class but one, and write those columns in its place."
                )
            for name in _columns_of_classes(factor, sites):
                refuse_classes(sites[column_named(sites, name)], name)

    def numbers(self, sites: pd.DataFrame, classes: Classes) -> np.ndarray:
        """The product of each term's factors other than these classes, (site, term). A spline gives its argument."""
        values = np.ones((len(sites), len(self.terms)))
        for index, term in enumerate(self.terms):
            for factor in self.factors[index]:
                if factor.spelling in classes:
                    continue
                columns = {name: numeric_column(sites, name) for name in factor.columns}
                with np.errstate(all="ignore"):
                    values[:, index] *= _evaluate(factor.tree, columns)
            finite = np.abs(values[:, index]) < _LARGEST_VALUE
            if not finite.all():
                raise DataError(
                    f"{term} is not finite at {named_sites(sites['site'][~finite])}. Correct the descriptor, or "
                    "use another transform, such as log1p where it can be zero."
                )
        return values

    def special_factors(self, classes: Classes) -> list[Factor]:
        """The factors that are not plain numbers: these classes, and the splines."""
        return [factor for factor in self._every_factor() if factor.spelling in classes or factor.spline]

    def without(self, classes: Classes) -> str:
        """The formula in plain numbers: ``log(area) * soil + bs(rain)`` becomes ``log(area) + rain``."""
        terms = []
        for factors in self.factors:
            numeric = [factor for factor in factors if factor.spelling not in classes]
            terms.append(":".join(factor.argument if factor.spline else factor.spelling for factor in numeric))
        return " + ".join(term for term in dict.fromkeys(terms) if term) or "1"

    def _every_factor(self) -> list[Factor]:
        return [factor for factors in self.factors for factor in factors]


def classes_in(formulas: Iterable[str], gauges: pd.DataFrame) -> Classes:
    """The factors of these formulas that stand for classes, with the labels that the gauges have."""
    classes = {}
    for formula in formulas:
        for factors in parse(formula).factors:
            found = [factor for factor in factors if _stands_for_classes(factor, gauges)]
            if len(found) > 1 and found[-1].pooled:
                raise ModelError(
                    f"{found[0].spelling} holds classes, whose effects cannot differ by {found[-1].argument}. Write "
                    f"{found[0].spelling} + {found[-1].spelling}; or group by one column that names each pair."
                )
            if len(found) > 1:
                first, second = [column_named(gauges, factor.columns[0]) for factor in found[:2]]
                raise ModelError(
                    f"{found[0].spelling} and {found[1].spelling} are both classes, and cannot be multiplied. Join "
                    "them with +; or use one column that names each pair, such as "
                    f"sites[{first!r}].astype(str) + '/' + sites[{second!r}].astype(str)."
                )
            for factor in found:
                among = groups_among if factor.pooled else labels_among
                classes[factor.spelling] = among(gauges, factor.columns[0])
    return classes


def _stands_for_classes(factor: Factor, gauges: pd.DataFrame) -> bool:
    if factor.marked:
        return True
    found = _columns_of_classes(factor, gauges)
    if _is_arithmetic(factor):
        if found:
            raise DataError(
                f"{found[0]} holds classes and not numbers, so {factor.spelling} has no meaning. Write "
                f"{_spelled(found[0])} alone, for an effect of each class. If it is a quantity, give it as numbers."
            )
    elif not found:
        refuse_mistyped_numbers(gauges, factor.columns[0], factor.spelling)
    return bool(found)


def _is_arithmetic(factor: Factor) -> bool:
    return factor.spline is not None or not isinstance(factor.tree, ast.Name)


def _columns_of_classes(factor: Factor, sites: pd.DataFrame) -> list[str]:
    """Those of a factor's columns that hold classes. Arithmetic on text shows that its digits are meant as numbers."""
    found = []
    for name in factor.columns:
        cells = sites[column_named(sites, name)]
        if holds_classes(cells) and not (_is_arithmetic(factor) and is_text_of_numbers(cells)):
            found.append(name)
    return found


@lru_cache(maxsize=256)
def parse(text: str) -> Formula:
    """Read the right side of a formula. ``a:b`` is a product, and ``a*b`` is ``a + b + a:b``.

    References
    ----------
    Wilkinson and Rogers (1973), Symbolic description of factorial models for analysis of variance.

    Examples
    --------
    >>> parse("log(area) * rain").terms
    ('log(area)', 'rain', 'log(area):rain')
    """
    try:
        return _parse(text)
    except ModelError as error:
        raise ModelError(f"In the formula {text[:100]!r}, {error}") from None
    except (formulaic.errors.FormulaicError, *_PARSER_ERRORS):
        raise ModelError(f"Cannot read the formula {text[:100]!r}. Write it like 'log(area) + I(slope**2)'.") from None


def _parse(text: str) -> Formula:
    if len(text) > _MOST_CHARACTERS:
        raise ModelError(f"it is longer than {_MOST_CHARACTERS} characters.")
    right_side = text.strip().removeprefix("~").strip() or "1"
    common, groups = split_groups(right_side)
    terms = _terms_of(common)
    for group in groups:
        terms |= _group_terms(group)
    columns: list[str] = []
    for name, factors in terms.items():
        for factor in factors:
            columns += factor.columns
            if factor.spline is not None and len(factors) > 1:
                straight = name.replace(factor.spelling, factor.argument)
                raise ModelError(
                    f"a spline cannot be multiplied or differ by group. Keep {factor.spelling} as a term of its own, "
                    f"and write {f'({straight})' if factors[-1].pooled else straight} beside it."
                )
    return Formula(terms=tuple(terms), columns=tuple(dict.fromkeys(columns)), factors=tuple(terms.values()))


def _terms_of(text: str) -> dict[str, tuple[Factor, ...]]:
    """The factors of each term, in a formula with no groups."""
    _check_operators(text)
    terms = [term for term in formulaic.Formula(text) if str(term) != "1"]
    return {str(term): tuple(_factor_of(factor) for factor in term.factors) for term in terms}


def _group_terms(text: GroupText) -> dict[str, tuple[Factor, ...]]:
    """A term for the groups' levels and one for each of their slopes, named as Bambi names them."""
    found = _GROUP_COLUMN.fullmatch(text.group)
    if found is None:
        raise ModelError(
            f"groups are named by one column, and not by {text.group}. For groups within groups, write "
            "(1 | basin) + (1 | reach), where the column reach names each pair."
        )
    column = found["plain"] or found["quoted"]
    spelled = _spelled(column)
    group = Factor(f"(1 | {spelled})", (column,), ast.Name(column), marked=True, pooled=True, argument=spelled)
    terms: dict[str, tuple[Factor, ...]] = {f"1|{spelled}": (group,)} if text.has_level else {}
    for name, factors in _terms_of(text.slopes).items():
        terms[f"{name}|{spelled}"] = (*factors, group)
    if not terms:
        raise ModelError(HOW_TO_WRITE)
    return terms


def _check_operators(text: str) -> None:
    """Refuse the operators whose meaning in a formula is not the arithmetic that they look like."""
    tokens = [(token.token, token.kind.name) for token in formulaic.parser.algos.tokenize(text)]
    if any(kind == "OPERATOR" and "|" in token for token, kind in tokens):
        raise ModelError(HOW_TO_WRITE)
    for token, kind in tokens:
        if kind == "OPERATOR" and token not in ("+", "*", ":"):
            raise ModelError(f"{token!r} cannot join terms. Put arithmetic inside I(...), as in I(area**2).")
        if kind == "VALUE" and token != "1":
            raise ModelError(f"{token} cannot stand alone: the intercept is always there. Put numbers inside I(...).")
    if tokens.count(("*", "OPERATOR")) + tokens.count(("(", "CONTEXT")) > _MOST_PRODUCTS:
        raise ModelError(f"there are more than {_MOST_PRODUCTS} products of terms. Write out the ones you need.")


def _parabola(term: str) -> str:
    """What to write for a curve, where there are no splines."""
    base = term.removeprefix("I") if term.startswith("I(") else term
    return f"{term} + I({base}**2)"


def _spelled(column: str) -> str:
    """A column's name as a formula must have it."""
    return column if column.isidentifier() and not keyword.iskeyword(column) else f"`{column}`"


def _factor_of(factor: Any) -> Factor:
    """One of Formulaic's factors, with its syntax tree checked."""
    if factor.eval_method.name == "LOOKUP":
        return Factor(_spelled(factor.expr), (factor.expr,), ast.Name(factor.expr))

    # Python cannot parse a name in backticks, such as `mean slope`, so a placeholder stands in for it.
    quoted: dict[str, str] = {}

    def placeholder(match: re.Match[str]) -> str:
        name = f"_quoted_{len(quoted)}_"
        quoted[name] = match[1]
        return name

    expression = re.sub(r"`([^`]*)`", placeholder, factor.expr)
    tree = ast.parse(expression, mode="eval").body
    match tree:
        case ast.Call(func=ast.Name(id="C"), args=[ast.Name(id=name)], keywords=[]):
            column = quoted.get(name, name)
            return Factor(factor.expr, (column,), ast.Name(column), marked=True)
    columns: list[str] = []
    if isinstance(tree, ast.Call) and ast.unparse(tree.func) in OPTIONS and tree.args:
        checked = _checked(tree.args[0], quoted, columns, depth=0)
        argument = _as_term(tree.args[0], quoted)
        return Factor(factor.expr, tuple(columns), checked, spline=Spline.of(tree), argument=argument)
    checked = _checked(tree, quoted, columns, depth=0)
    return Factor(factor.expr, tuple(columns), checked)


def _checked(node: ast.expr, quoted: dict[str, str], columns: list[str], depth: int) -> ast.expr:
    """A copy of the tree with its quoted names restored. Anything but arithmetic and `TRANSFORMS` is refused."""
    if depth > _DEEPEST_NESTING:
        raise ModelError("an expression is nested too deeply.")

    def branch(child: ast.expr) -> ast.expr:
        return _checked(child, quoted, columns, depth + 1)

    match node:
        case ast.Name(id=name):
            column = quoted.get(name, name)
            columns.append(column)
            return ast.Name(column)
        case ast.Constant(value=number) if isinstance(number, int | float) and not isinstance(number, bool):
            return ast.Constant(float(number))
        case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _BINARY:
            return ast.BinOp(branch(left), operator, branch(right))
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _UNARY:
            return ast.UnaryOp(sign, branch(operand))
        case ast.Call(func=function, args=[argument, *_]) if ast.unparse(function) in _CURVES:
            raise ModelError(
                f"{ast.unparse(function)}() is not supported. Write cr({_written(argument, quoted)}, df=4) in its "
                f"place, for a RegionalModel's natural spline; or else {_parabola(_as_term(argument, quoted))}."
            )
        case ast.Call(func=function) if ast.unparse(function) in OPTIONS:
            raise ModelError(f"a spline is a term of its own, as in {ast.unparse(function)}(log(area), df=4).")
        case ast.Call(func=function, args=[argument, *_]) if ast.unparse(function) in _SCALINGS:
            raise ModelError(
                f"{ast.unparse(function)}() is not needed, since terms are centred and their priors scaled. Write "
                f"{_as_term(argument, quoted)} in its place."
            )
        case ast.Call(func=function, args=[argument, *_]) if ast.unparse(function) in _CLASS_MARKS:
            column = _written(argument, quoted) if isinstance(argument, ast.Name) else "column"
            raise ModelError(f"classes are written C({column}), with one column, no options and no function around it.")
        case ast.Call(func=function, args=[argument], keywords=[]):
            transform = ast.unparse(function)
            if transform not in TRANSFORMS:
                raise ModelError("a function is not allowed. " + unknown("transform", transform, TRANSFORMS))
            return ast.Call(ast.Name(transform), [branch(argument)], keywords=[])
    raise ModelError(
        f"{ast.unparse(node)[:60]!r} is not allowed. Use column names, numbers, + - * / ** and "
        f"{', '.join(TRANSFORMS)} of one argument."
    )


def _as_term(node: ast.expr, quoted: dict[str, str]) -> str:
    """Part of a factor, as it must be written to stand alone."""
    text = _written(node, quoted)
    return text if isinstance(node, ast.Name | ast.Call) else f"I({text})"


def _written(node: ast.expr, quoted: dict[str, str]) -> str:
    """Part of a factor as the user wrote it."""
    text = ast.unparse(node)
    for placeholder, name in quoted.items():
        text = text.replace(placeholder, f"`{name}`")
    return text


def _evaluate(node: ast.expr, columns: dict[str, np.ndarray]) -> np.ndarray:
    """The value of a tree that `_checked` made."""
    match node:
        case ast.Name(id=name):
            return columns[name]
        case ast.Constant(value=number):
            return np.asarray(number)
        case ast.BinOp(left=left, op=operator, right=right):
            return _BINARY[type(operator)](_evaluate(left, columns), _evaluate(right, columns))
        case ast.UnaryOp(op=sign, operand=operand):
            return _UNARY[type(sign)](_evaluate(operand, columns))
        case ast.Call(func=ast.Name(id=transform), args=[argument]):
            return TRANSFORMS[transform](_evaluate(argument, columns))
    raise AssertionError("The tree was not checked.")
