"""Model formulas. A formula is parsed into columns, arithmetic and a few functions, and is never run as code."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from engine.arrays import Floats
from engine.errors import InputError, listing

MOST_TERMS = 300
_LONGEST = 10_000
_DEEPEST = 20
_MOST_OPERANDS = 200
_FUNCTIONS: dict[str, Any] = {
    "log": np.log,
    "log10": np.log10,
    "log2": np.log2,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "abs": np.abs,
}
_OPERATORS: dict[str, Any] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power}
_CATEGORY = ("C", "factor", "as.factor")
_LETTER = r"""[^\s\x00-\x2d/:-@\[-^`{-\x7f]"""
"""A character of a plain name: anything but spaces and ASCII punctuation, with the point and the underscore."""
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(
    rf"""\s*(?:`(?P<quoted>(?:[^`]|``)+)`|Q\(\s*(?P<mark>["'])(?P<q>.+?)(?P=mark)\s*\)"""
    rf"|(?P<number>{_NUMBER})(?!{_LETTER})|(?P<name>{_LETTER}+(?: +{_LETTER}+)*)|(?P<sign>\*\*|[-+*/^:~()]))"
)

Values = Mapping[str, Floats]


@dataclass(frozen=True)
class Factor:
    """One column, or arithmetic on columns."""

    text: str
    columns: tuple[str, ...]
    kind: Literal["column", "category", "number"]
    """A plain ``column`` is a number or a category, as the data have it."""
    compute: Callable[[Values], Any] = field(compare=False)


Term = tuple[Factor, ...]


@dataclass(frozen=True)
class Formula:
    """An outcome and the terms that explain it, without the intercept and with main effects first."""

    outcome: str
    log: bool
    terms: tuple[Term, ...]
    log_shift: float = 0.0
    """The c of ``log(y + c) ~``."""

    @property
    def factors(self) -> list[Factor]:
        return list(dict.fromkeys(factor for term in self.terms for factor in term))

    @property
    def covariates(self) -> list[str]:
        return list(dict.fromkeys(column for factor in self.factors for column in factor.columns))


def quoted(name: str) -> str:
    """Return a column's name as a formula must have it."""
    plain = re.fullmatch(f"{_LETTER}+", name) and not re.match(r"[0-9.]", name)
    return name if plain else "`" + name.replace("`", "``") + "`"


def write_formula(
    outcome: str, covariates: Iterable[str], log: bool = False, categories: Collection[str] = (), shift: float = 0.0
) -> str:
    """Return the formula of a plain additive model, with odd names in backticks and ``categories`` in ``C()``."""
    added = f" {'+' if shift > 0 else '-'} {abs(shift):.12g}" if shift else ""
    left = f"log({quoted(outcome)}{added})" if log else quoted(outcome)
    terms = [f"C({quoted(name)})" if name in categories else quoted(name) for name in covariates]
    return f"{left} ~ {' + '.join(terms) or '1'}"


def parse_formula(text: str) -> Formula:
    """Return the formula that a text such as ``"log(price) ~ size * C(grade)"`` writes."""
    if not isinstance(text, str) or "~" not in text:
        raise InputError("The formula needs an outcome, a ~ and covariates, as in price ~ size + grade.")
    if len(text) > _LONGEST:
        raise InputError(f"The formula is longer than the limit of {_LONGEST:,} characters. Use fewer terms.")
    formula = _Parser(text).formula()
    if formula.outcome in formula.covariates:
        raise InputError(f"The formula has the outcome '{formula.outcome}' on both sides. Remove it from the right.")
    return formula


def _unreadable(fault: str) -> InputError:
    return InputError(
        f"The formula cannot be read: {fault}. It may hold column names, + - * : and brackets, C(), I(), "
        f"{listing(f'{name}()' for name in _FUNCTIONS)}. Put an unusual column name in backticks."
    )


def _tokens(text: str) -> list[tuple[str, str]]:
    """Split a formula into tokens, each a kind (a group of ``_TOKEN``) and a value."""
    tokens = []
    position = 0
    while position < len(text):
        token = _TOKEN.match(text, position)
        if token is None:
            raise _unreadable(f"'{text[position:].lstrip()[0]}' is not allowed")
        kind = str(token.lastgroup)
        value = token[kind]
        if kind == "quoted":
            value = value.replace("``", "`")
        elif kind == "sign" and value == "^":
            value = "**"
        tokens.append((kind, value))
        position = token.end()
    return tokens


def _crossed(left: list[Term], right: list[Term]) -> list[Term]:
    return [tuple(dict.fromkeys(a + b)) for a in left for b in right]


def _applied(text: str, function: Any, *parts: Factor) -> Factor:
    columns = tuple(dict.fromkeys(column for part in parts for column in part.columns))
    return Factor(text, columns, "number", lambda values: function(*(part.compute(values) for part in parts)))


def _log_shift(text: str, name: str) -> float | None:
    """Return the c of a parsed text that means log(name + c), or None if it means something else."""
    if text in (f"log({name})", f"log1p({name})"):
        return float(text.startswith("log1p"))
    y = re.escape(name)
    parts = re.fullmatch(rf"log\((?:{y} ([-+]) (-?{_NUMBER})|(-?{_NUMBER}) \+ {y})\)", text)
    if parts is None:
        return None
    shift = float(parts[2] or parts[3])
    if abs(shift) > 1e100:
        return None
    return 0.0 - shift if parts[1] == "-" else shift


class _Parser:
    """Recursive descent over Wilkinson's notation, with arithmetic inside a function's brackets."""

    def __init__(self, text: str) -> None:
        # A stack: the next token is the last.
        self.tokens = [("end", ""), *reversed(_tokens(text.strip()))]
        self.depth = 0
        self.operands = 0

    def take(self, *signs: str) -> str | None:
        """Consume and return the next token, if it is one of the signs."""
        kind, value = self.tokens[-1]
        return self.tokens.pop()[1] if kind == "sign" and value in signs else None

    def unexpected(self) -> InputError:
        kind, value = self.tokens[-1]
        if (kind, value) == ("sign", "**"):
            return _unreadable("a power must stand inside I(), as in I(size**2)")
        return _unreadable("it ends too soon" if kind == "end" else f"'{value[:40]}' is out of place")

    def bracketed(self, inside: Callable[[], Any]) -> Any:
        self.depth += 1
        if self.depth > _DEEPEST:
            raise _unreadable("its brackets are nested too deeply")
        value = inside()
        if not self.take(")"):
            raise self.unexpected()
        self.depth -= 1
        return value

    def formula(self) -> Formula:
        left = self.operand()
        outcome = left.columns[0] if left.columns else ""
        shift = _log_shift(left.text, quoted(outcome)) if left.kind == "number" else 0.0
        if not outcome or shift is None or not self.take("~"):
            raise InputError(
                "The formula's left side must be one column or its logarithm: y ~ ..., log(y) ~ ... or, with a number "
                "c, log(y + c) ~ ..."
            )
        terms = self.terms()
        if self.tokens[-1][0] != "end":
            raise self.unexpected()
        return Formula(outcome, left.kind == "number", tuple(sorted(filter(None, terms), key=len)), shift)

    def distinct(self, terms: list[Term]) -> list[Term]:
        first: dict[frozenset[Factor], Term] = {}
        for term in terms:
            first.setdefault(frozenset(term), term)
        if len(first) > MOST_TERMS:
            raise InputError(f"The formula has more than the limit of {MOST_TERMS} terms. Use fewer interactions.")
        return list(first.values())

    def terms(self) -> list[Term]:
        terms: list[Term] = []
        sign: str | None = self.take("+", "-") or "+"
        while sign:
            more = self.product()
            if sign == "-" and () in more:
                raise InputError("Every model needs its intercept. Remove the - 1 from the formula.")
            if sign == "+":
                terms = self.distinct(terms + more)
            else:
                removed = set(map(frozenset, more))
                terms = [term for term in terms if frozenset(term) not in removed]
            sign = self.take("+", "-")
        return terms

    def product(self) -> list[Term]:
        terms = self.interaction()
        while self.take("*"):
            more = self.interaction()
            terms = self.distinct(terms + more + _crossed(terms, more))
        return terms

    def interaction(self) -> list[Term]:
        terms = self.term()
        while self.take(":"):
            terms = self.distinct(_crossed(terms, self.term()))
        return terms

    def term(self) -> list[Term]:
        if self.take("("):
            return list(self.bracketed(self.terms))
        factor = self.operand(category=True)
        if factor.text == "0":
            raise InputError("Every model needs its intercept. Remove the 0 from the formula.")
        if not factor.columns and factor.text != "1":
            raise _unreadable(f"'{factor.text}' is not a column")
        return [(factor,) if factor.columns else ()]

    def operand(self, *, category: bool = False) -> Factor:
        kind, value = self.tokens[-1]
        if kind in ("sign", "end"):
            raise self.unexpected()
        self.tokens.pop()
        if kind == "number":
            return Factor(value, (), "number", lambda _: np.float64(value))
        if (kind, value) == ("name", "."):
            raise _unreadable("'.' does not stand for the other columns, so name each covariate")
        if kind != "name" or not self.take("("):
            return Factor(quoted(value), (value,), "column", lambda values: values[value])
        name = re.sub(r"^(np|numpy)\.", "", value)
        allowed = name in (*_FUNCTIONS, "I") or (category and name in _CATEGORY)
        if not allowed:
            raise _unreadable(f"{value[:40]}() is not allowed here")
        inner: Factor = self.bracketed(self.sum)
        if name not in _CATEGORY:
            return _applied(f"{name}({inner.text})", _FUNCTIONS.get(name, np.positive), inner)
        if inner.kind != "column":
            raise _unreadable(f"{name}() takes one column")
        return Factor(f"C({inner.text})", inner.columns, "category", inner.compute)

    def chain(self, part: Callable[[], Factor], *signs: str) -> Factor:
        left = part()
        sign = self.take(*signs)
        while sign:
            right = part()
            left = _applied(f"{left.text} {sign} {right.text}", _OPERATORS[sign], left, right)
            sign = self.take(*signs)
        return left

    def sum(self) -> Factor:
        return self.chain(lambda: self.chain(self.power, "*", "/"), "+", "-")

    def power(self) -> Factor:
        self.operands += 1
        if self.operands > _MOST_OPERANDS:
            raise _unreadable("it holds too much arithmetic")
        if self.take("-"):
            inner = self.power()
            return _applied(f"-{inner.text}", np.negative, inner)
        if self.take("("):
            inner = self.bracketed(self.sum)
            base = _applied(f"({inner.text})", np.positive, inner)
        else:
            base = self.operand()
        if not self.take("**"):
            return base
        exponent = self.power()
        return _applied(f"{base.text}**{exponent.text}", np.power, base, exponent)
