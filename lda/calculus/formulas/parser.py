"""Formulas from text. The text is data: it is read through a whitelisted syntax tree, never run."""

import ast
import functools
import operator
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise
from typing import Any

import sympy

from lda.calculus.formulas import building, slips
from lda.errors import InputError, suggestion

LONGEST_TEXT = 200_000
MOST_LISTED = 500_000
"""Plain numbers in lists, as in a table. They do not count towards the length of a text."""
DEEPEST_NESTING = 40

Vocabulary = Mapping[str, Callable[..., Any]]

_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_SIGNS = {
    **dict.fromkeys("−–—‐", "-"),
    **dict.fromkeys("×·⋅∗", "*"),
    "≤": "<=",
    "⩽": "<=",
    "≥": ">=",
    "⩾": ">=",
    "≠": "!=",
    "÷": "/",
    "^": "**",
    "∞": " inf ",
    "√": " sqrt",
    "∧": " and ",
    "∨": " or ",
    "¬": " not ",
    "&&": " and ",
    "||": " or ",
    "&": " and ",
    "=>": ">=",
    "=<": "<=",
}
_SIGN = re.compile("|".join(map(re.escape, sorted(_SIGNS, key=len, reverse=True))))
_TOKEN = re.compile(
    r"""(?P<text>"[^"]*"|'[^']*'|[“„][^”“]*[”“]|‘[^’]*’)
      |(?P<number>(?:\d+(?:_\d{3})*\.?\d*|\.\d+)(?:[eE][-+−]?\d+)?)
      |(?P<power>[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+)
      |(?P<name>[^\W\d⁰¹²³⁴⁵⁶⁷⁸⁹][^\W⁰¹²³⁴⁵⁶⁷⁸⁹]*)
      |(?P<dot>\.(?=[a-z]))
      |(?P<sign>[^\w"'“„‘.]+|.)""",
    re.VERBOSE | re.DOTALL,
)
_LISTED = re.compile(r"(?<=[\[,]) ?-?\d[\d.]{0,999}+(?:(?:/|[eE][-+]?)\d{1,999}+)?[,\]]")
_METHODS = ("map", "twisted")
_KEYWORDS = {"and", "or", "not", "if", "else"}
_COMPARISONS = {
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
_ARITHMETIC: dict[type[ast.operator], Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}


def plain_name(name: str) -> str:
    """A name with its Greek letters spelt out: μ is mu, and x₁ is x1."""

    def spelt(letter: str) -> str:
        words = unicodedata.name(letter, "").split()
        if words[:1] != ["GREEK"]:
            return letter
        word = words[-1].replace("LAMDA", "LAMBDA")
        return word.lower() if letter.islower() else word.title()

    return "".join(map(spelt, unicodedata.normalize("NFKC", name.strip())))


def _is_random(value: Any) -> bool:
    return hasattr(value, "map") and not isinstance(value, sympy.Basic)


def _has_variable(arguments: list[Any]) -> bool:
    symbols = (s for value in arguments for s in getattr(value, "free_symbols", ()))
    return any(re.fullmatch(r"(x|theta)\d*|[st]", symbol.name) for symbol in symbols)


def _power(base: Any, exponent: Any) -> sympy.Expr:
    return building.power(building.as_number(base), building.as_number(exponent))


def _applied(function: Callable[..., Any], arguments: list[Any]) -> Any:
    """A function of one law, as in min(Exponential(rate=1), 2), is that statistic of it."""
    laws = list(filter(_is_random, arguments))
    if len(laws) > 1:
        raise InputError("A power or a function may hold one law only. Laws can be added.")
    value = function(*(building.symbol("x") if _is_random(a) else a for a in arguments))
    return laws[0].map(value) if laws else value


class _Name(str):
    """A name, as opposed to a quoted text."""


class _Reader:
    def __init__(self, text: str, vocabulary: Vocabulary) -> None:
        self.text = text
        self.known = {**building.FUNCTIONS, **vocabulary}
        self.functions = {name.lower(): call for name, call in self.known.items()}
        self.atoms: list[Any] = []
        self.caller = ""
        """The function whose arguments are being read."""

    def fail(self, cause: str) -> InputError:
        shown = self.text if len(self.text) < 80 else self.text[:77] + "..."
        return InputError(f"Cannot read {shown!r}: {cause}")

    def token(self, match: re.Match[str]) -> str:
        """Python's parser sees only signs, keywords and numbered placeholders."""
        text = match.group()
        if match.lastgroup == "sign":
            text = re.sub(r"\s", " ", _SIGN.sub(lambda sign: _SIGNS[sign.group()], text))
            stray = re.search(r"[^-+*/<>=!()\[\], ]", re.sub("[a-z]", "", text))
            if stray:
                hint = slips.STRAY_SIGNS.get(stray[0], "Remove it.")
                raise self.fail(f"{stray[0]!r} has no meaning in a formula. {hint}")
            return re.sub("inf|sqrt", lambda word: self.atom(_Name(word[0])), text)
        if match.lastgroup == "dot":
            return text
        if match.lastgroup == "power":
            return "**" + self.atom(building.number(text.translate(_SUPERSCRIPTS)))
        if match.lastgroup == "number":
            return self.atom(building.number(text.replace("−", "-")))
        if match.lastgroup == "text":
            return self.atom(text[1:-1])
        if text.startswith("__"):
            raise self.fail(f"{text} is not allowed. A formula is mathematics, not Python.")
        return (
            f" {text.lower()} " if text.lower() in _KEYWORDS else self.atom(_Name(plain_name(text)))
        )

    def atom(self, value: Any) -> str:
        self.atoms.append(value)
        return f" _{len(self.atoms) - 1} "

    def tree(self) -> ast.expr:
        rest, listed = _LISTED.subn("", self.text, MOST_LISTED + 1)
        if listed > MOST_LISTED:
            raise self.fail(f"its lists hold more than the limit of {MOST_LISTED:,} numbers.")
        if len(rest) > LONGEST_TEXT:
            raise self.fail(f"it is longer than the limit of {LONGEST_TEXT} characters.")
        if remedy := slips.misleading(self.text):
            raise self.fail(remedy)
        source = _TOKEN.sub(self.token, self.text).strip()
        depth = 0
        for bracket in re.findall(r"[][()]", source):
            depth += 1 if bracket in "([" else -1
            self.check_depth(depth)
        try:
            return ast.parse(source, mode="eval").body
        except (RecursionError, MemoryError):
            raise self.fail("it has more operations in a row than the limit allows.") from None
        except SyntaxError:
            raise self.fail(self.diagnosis(source, depth)) from None

    def diagnosis(self, source: str, depth: int) -> str:
        if not source:
            return "it is empty."
        if depth:
            return "its brackets do not match."
        if remedy := slips.malformed(self.text):
            return remedy
        if re.search(r"(\d|\)) +_", source):
            return "an operator is missing. Write 2*x, not 2x."
        return "it is not a well-formed formula. Check its operators, commas and comparisons."

    def check_depth(self, depth: int) -> None:
        if depth > DEEPEST_NESTING:
            raise self.fail(f"it is nested deeper than the limit of {DEEPEST_NESTING} levels.")

    def build(self, node: ast.expr, depth: int = 0) -> Any:
        self.check_depth(depth)
        build = functools.partial(self.build, depth=depth + 1)
        match node:
            case ast.Name(id=slot):
                atom = self.atoms[int(slot[1:])]
                return building.named(atom) if isinstance(atom, _Name) else atom
            case ast.List(elts=items):
                return [build(item) for item in items]
            case ast.Tuple(elts=items) if depth:
                return [build(item) for item in items]
            case ast.Tuple():
                raise self.fail(
                    "a comma is out of place. Write 0.5 and 2500, not 0,5 and 2,500; and join "
                    "conditions with and, or."
                )
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return building.negation(building.as_condition(build(operand)))
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                value = self.operand(build(operand))
                return self.combined(operator.neg, value) if isinstance(sign, ast.USub) else value
            case ast.BinOp(op=ast.Pow(), left=base, right=power):
                return _applied(_power, [build(base), build(power)])
            case ast.BinOp(op=sign) if type(sign) in _ARITHMETIC:
                return self.chain(node, build)
            case ast.BoolOp(op=sign, values=items):
                join = sympy.And if isinstance(sign, ast.And) else sympy.Or
                return join(*(building.as_condition(build(item)) for item in items))
            case ast.Compare(left=first, ops=signs, comparators=others):
                sides = pairwise(building.as_number(build(side)) for side in (first, *others))
                kinds = (_COMPARISONS[type(sign)] for sign in signs)
                pairs = zip(sides, kinds, strict=True)
                return sympy.And(*(building.relation(*pair, kind) for pair, kind in pairs))
            case ast.IfExp(test=test, body=value, orelse=otherwise):
                return building.choice(build(test), build(value), build(otherwise))
            case ast.Call(func=ast.Name(id=slot)):
                return self.call(self.atoms[int(slot[1:])], node, build)
            case ast.Call(func=ast.Attribute(value=owner, attr=slot)):
                return self.method(build(owner), self.atoms[int(slot[1:])], node, build)
            case ast.Attribute(attr=slot):
                raise self.no_method(self.atoms[int(slot[1:])])
            case ast.Subscript():
                raise self.fail("write coordinates as x1 and x2, and arguments in round brackets.")
        raise self.fail("it uses something that is not arithmetic, a comparison or a function.")

    def operand(self, value: Any) -> Any:
        """A number, or an object of the vocabulary, which does its own arithmetic."""
        return building.as_number(value) if isinstance(value, sympy.Basic | str | list) else value

    def combined(self, apply: Callable[..., Any], *operands: Any) -> Any:
        try:
            return apply(*operands)
        except TypeError:
            raise self.fail("these things cannot be combined by arithmetic.") from None

    def chain(self, node: ast.expr, build: Callable[[ast.expr], Any]) -> Any:
        """a + b − c …, in a loop: a long sum is a deep tree, but it is not nested."""
        steps = []
        while isinstance(node, ast.BinOp) and type(node.op) in _ARITHMETIC:
            steps.append((_ARITHMETIC[type(node.op)], node.right))
            node = node.left
        value = self.operand(build(node))
        for apply, right in reversed(steps):
            value = self.combined(apply, value, self.operand(build(right)))
            value = building.checked(value) if isinstance(value, sympy.Basic) else value
        return value

    def call(self, name: Any, node: ast.Call, build: Callable[[ast.expr], Any]) -> Any:
        if not isinstance(name, _Name):
            raise self.fail("an operator is missing. Write 2*(x + 1), not 2(x + 1).")
        if name.lower() not in self.functions:
            meant = slips.SYNONYMS.get(name.lower(), "")
            hint = suggestion(meant if meant in self.known else name, self.known)
            raise self.fail(f"{name} is not known. {hint}")
        may_be_law = "Exponential" in self.known and self.caller in slips.TAKING_LAWS
        outer, self.caller = self.caller, name.lower()
        function, given = self.functions[name.lower()], list(map(build, node.args))
        keywords, self.caller = self.keywords(name, node, build), outer
        if name == "Exp" and may_be_law and not _has_variable(given):
            raise self.fail(
                "Exp could be a law or the function exp. Write Exponential(rate=…), "
                "Exponential(scale=…) for that mean, or exp(…) for the number."
            )

        def called(*arguments: Any) -> Any:
            return building.call(name, function, arguments, keywords)

        return _applied(called, given) if name.lower() in building.FUNCTIONS else called(*given)

    def no_method(self, name: str) -> InputError:
        return self.fail(f'.{name} is not known here. A law has .map("formula") and .twisted(θ).')

    def method(
        self, owner: Any, name: str, node: ast.Call, build: Callable[[ast.expr], Any]
    ) -> Any:
        if name not in _METHODS or not (_is_random(owner) and hasattr(owner, name)):
            raise self.no_method(name)
        keywords = self.keywords(name, node, build)
        return building.call(name, getattr(owner, name), map(build, node.args), keywords)

    def keywords(
        self, name: str, node: ast.Call, build: Callable[[ast.expr], Any]
    ) -> dict[str, Any]:
        keywords = {}
        for keyword in node.keywords:
            word = str(self.atoms[int(keyword.arg[1:])]).lower() if keyword.arg else ""
            if not word or word in keywords:
                raise self.fail(f"{name} is given an argument twice, or with no name.")
            keywords[word] = build(keyword.value)
        return keywords


def parse(text: str, vocabulary: Vocabulary | None = None) -> Any:
    """An expression, a condition, a list, or whatever the vocabulary's functions return.

    >>> parse("0.07 * lambda^2")
    7*lambda**2/100
    """
    reader = _Reader(text, vocabulary or {})
    return reader.build(reader.tree())


def expression(value: Any, what: str = "A value") -> sympy.Expr:
    """An exact expression from text, a Python or NumPy number, or a SymPy expression."""
    value = parse(value) if isinstance(value, str) else value
    return building.as_number(building.exact(value, what))


def condition(value: Any, what: str = "A condition") -> sympy.Expr:
    value = parse(value) if isinstance(value, str) else value
    return building.as_condition(building.exact(value, what))


def as_list(value: Any) -> list[Any]:
    """The items of a list, an array or the text of one; anything else is a list of one."""
    value = parse(value) if isinstance(value, str) else value
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
