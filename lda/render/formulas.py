"""Laying out a formula's text. The text is parsed into a syntax tree, and never evaluated."""

import ast
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from lda.render.trees import MALFORMED, parsed

GREEK = {
    "lambda" if name == "LAMDA" else name.lower(): unicodedata.lookup(f"GREEK SMALL LETTER {name}")
    for name in (unicodedata.name(chr(code)).split()[-1] for code in range(0x3B1, 0x3CA))
    if name != "OMICRON"
}
_MOST_COORDINATES = 3
_CONSTANTS = {"oo": "∞", "inf": "∞", "zoo": "∞"}
_RELATIONS = {ast.Lt: "<", ast.LtE: "≤", ast.Gt: ">", ast.GtE: "≥", ast.Eq: "=", ast.NotEq: "≠"}
_CALLED_RELATIONS = {"Eq": "=", "Ne": "≠"}
_FENCES = {"Abs": "||", "abs": "||", "floor": "⌊⌋", "ceiling": "⌈⌉", "ceil": "⌈⌉"}
_RENAMED = {"Min": "min", "Max": "max", "gamma": "Γ", "LambertW": "W", "beta": "B"}
_INDEXED = {"besseli": "I", "besselk": "K", "besselj": "J", "bessely": "Y", "expint": "E"}
LARGE = {"Integral": "∫", "Sum": "∑", "Product": "∏"}
# How tightly a laid-out part holds together.
OR, AND, RELATION, SUM, PRODUCT, POWER, ATOM = range(7)


class Setter(Protocol):
    """The marks of one output format. `name`, `number`, `word` and `sign` get unescaped text."""

    stacks: bool
    """Whether fractions, exponents and cases stand on more than one level."""

    def name(self, text: str) -> str: ...
    def number(self, text: str) -> str: ...
    def word(self, text: str) -> str: ...
    def sign(self, text: str) -> str:
        """With spaces around it if it stands between two terms."""

    def row(self, *parts: str) -> str: ...
    def times(self, left: str, right: str, dotted: bool) -> str: ...
    def fenced(self, inner: str, fences: str = "()") -> str: ...
    def fraction(self, top: str, bottom: str) -> str: ...
    def scripts(self, base: str, below: str = "", above: str = "") -> str: ...
    def root(self, inner: str) -> str: ...
    def cases(self, rows: Sequence[tuple[str, str]]) -> str: ...
    def large(self, sign: str, variable: str, ends: Sequence[str], body: str) -> str: ...
    def extremum(self, name: str, over: str, body: str) -> str: ...
    def matrix(self, rows: Sequence[Sequence[str]]) -> str: ...


class _Part(NamedTuple):
    text: str
    binding: int = ATOM


class _Layout:
    def __init__(self, setter: Setter) -> None:
        self.set = setter

    def token(self, node: ast.expr) -> str:
        return node.id if isinstance(node, ast.Name) else ""

    def text(self, node: ast.expr, binding: int = OR) -> str:
        """In brackets, unless it holds together at least so tightly."""
        part = self.part(node)
        return part.text if part.binding >= binding else self.set.fenced(part.text)

    def between(self, sign: str, parts: Sequence[str]) -> str:
        return self.set.row(*[piece for part in parts for piece in (sign, part)][1:])

    def listed(self, nodes: Sequence[ast.expr]) -> str:
        return self.between(self.set.sign(", "), [self.text(node) for node in _abridged(nodes)])

    def part(self, node: ast.expr) -> _Part:
        match node:
            case ast.Name():
                return self.leaf(self.token(node))
            case ast.BinOp(left, ast.BitAnd() | ast.BitOr() as op, right):
                return self.logic(isinstance(op, ast.BitAnd), [left, right])
            case ast.BoolOp(op, values):
                return self.logic(isinstance(op, ast.And), values)
            case ast.BinOp():
                return self.arithmetic(node)
            case ast.UnaryOp(ast.USub(), operand):
                return self.negative(self.text(operand, PRODUCT))
            case ast.UnaryOp(ast.Not() | ast.Invert(), operand):
                return _Part(
                    self.set.row(self.set.word("not "), self.text(operand, ATOM)), RELATION
                )
            case ast.Compare(left, ops, others):
                return self.chain([_RELATIONS[type(op)] for op in ops], [left, *others])
            case ast.IfExp():
                return self.cases(_branches(node))
            case ast.Tuple(items) if function := _differentiated(items):
                return _Part(self.set.row(self.set.name("∇"), self.text(function)))
            case ast.Tuple(items) if rows := _rows(items):
                return _Part(self.set.matrix([[*map(self.text, row)] for row in rows]))
            case ast.Tuple(items) | ast.List(items):
                fences = "[]" if isinstance(node, ast.List) else "()"
                return _Part(self.set.fenced(self.listed(items), fences))
            case ast.Call(ast.Name() as function):
                return self.call(self.token(function), node)
        raise ValueError("not a formula")

    def leaf(self, token: str) -> _Part:
        if token[0] in "\"'":
            raise ValueError("not a formula")
        if token[0] in "0123456789.":
            mantissa, _, exponent = token.lower().partition("e")
            if not (exponent and self.set.stacks):
                return _Part(self.set.number(token))
            power = self.set.scripts(self.set.number("10"), "", self.set.number(str(int(exponent))))
            return _Part(self.set.times(self.set.number(mantissa), power, True), PRODUCT)
        if token in _CONSTANTS:
            return _Part(self.set.name(_CONSTANTS[token]))
        if token in ("True", "False"):
            return _Part(self.set.word(token.lower()))
        if token.endswith("_star") and token != "_star":
            base, star = self.leaf(token.removesuffix("_star")).text, self.set.sign("*")
            starred = self.set.scripts(base, "", star) if self.set.stacks else base + star
            return _Part(starred, POWER)
        if re.fullmatch(r"[a-z]{4,}(_[a-z]{2,})+", token) and token.partition("_")[0] not in GREEK:
            return _Part(self.set.word(token.replace("_", " ")))
        split = re.fullmatch(r"([^\W\d_]+)(?:([0-9]+)|_([^\W_]+))", token)
        stem, index = (split[1], split[2] or split[3]) if split else (token, "")
        base = self.set.name(GREEK.get(stem, stem))
        if not self.set.stacks:
            return _Part(base + token[len(stem) :].replace(index, GREEK.get(index, index)))
        below = index and (self.set.number if index.isdigit() else self.set.name)(
            GREEK.get(index, index)
        )
        return _Part(self.set.scripts(base, below) if index else base)

    def negative(self, text: str) -> _Part:
        return _Part(self.set.row(self.set.sign("-"), text), SUM)

    def logic(self, both: bool, nodes: Sequence[ast.expr]) -> _Part:
        if both and (between := _between(nodes)):
            return self.part(between)
        parts = [self.part(node) for node in nodes]
        other = OR if both else AND
        texts = [self.set.fenced(p.text) if p.binding == other else p.text for p in parts]
        return _Part(self.between(self.set.word(" and " if both else " or "), texts), 1 - other)

    def chain(self, signs: Sequence[str], nodes: Sequence[ast.expr]) -> _Part:
        first, *rest = (self.text(node, SUM) for node in nodes)
        pairs = zip((self.set.sign(f" {sign} ") for sign in signs), rest, strict=True)
        return _Part(self.set.row(first, *(piece for pair in pairs for piece in pair)), RELATION)

    def arithmetic(self, node: ast.BinOp) -> _Part:
        left, right, stacks = node.left, node.right, self.set.stacks
        if isinstance(node.op, ast.Add | ast.Sub):
            sign = self.set.sign(" + " if isinstance(node.op, ast.Add) else " - ")
            return _Part(self.set.row(self.text(left, SUM), sign, self.text(right, PRODUCT)), SUM)
        if isinstance(node.op, ast.Pow):
            return _Part(self.set.scripts(self.text(left, ATOM), "", self.exponent(right)), POWER)
        if (unsigned := _without_minus(node)) is not None:
            return self.negative(self.text(unsigned, PRODUCT))
        if isinstance(node.op, ast.Mult):
            dotted = self.token(_first(right))[:1].isdigit()
            texts = self.text(left, PRODUCT), self.text(right, PRODUCT if stacks else POWER)
            return _Part(self.set.times(*texts, dotted), PRODUCT)
        if isinstance(node.op, ast.Div):
            top, bottom = (OR, OR) if stacks else (PRODUCT, POWER)
            return _Part(self.set.fraction(self.text(left, top), self.text(right, bottom)), PRODUCT)
        raise ValueError("not a formula")

    def exponent(self, node: ast.expr) -> str:
        """A ratio of two atoms stays on one line, as a fraction would be too small to read."""
        match node:
            case ast.BinOp(ast.Name() as top, ast.Div(), ast.Name() as bottom) if self.set.stacks:
                return self.set.row(self.text(top), self.set.sign("/"), self.text(bottom, ATOM))
        return self.text(node, OR if self.set.stacks else ATOM)

    def cases(self, branches: Sequence[tuple[ast.expr, ast.expr | None]]) -> _Part:
        def condition(test: ast.expr | None) -> str:
            if test is None or self.token(test) == "True":
                return self.set.word("otherwise")
            return self.set.row(self.set.word("if "), self.text(test))

        rows = [(self.text(value), condition(test)) for value, test in branches]
        return _Part(self.set.cases(rows), RELATION if self.set.stacks else ATOM)

    def large(self, sign: str, body: ast.expr, limits: Sequence[ast.expr]) -> _Part:
        text = self.text(body, PRODUCT)
        for limit in limits:
            variable, *ends = map(
                self.text, limit.elts if isinstance(limit, ast.Tuple) else [limit]
            )
            text = self.set.large(sign, variable, ends, text)
        return _Part(text, SUM if self.set.stacks else ATOM)

    def applied(self, function: str, arguments: str) -> _Part:
        return _Part(self.set.row(function, self.set.fenced(arguments)))

    def call(self, name: str, node: ast.Call) -> _Part:
        match name, node.args:
            case "sqrt", [inner]:
                return _Part(self.set.root(self.text(inner)), POWER)
            case "exp", [ast.Name() as power] if self.set.stacks:
                return _Part(self.set.scripts(self.set.word("e"), "", self.text(power)), POWER)
            case _, [inner] if name in _FENCES:
                return _Part(self.set.fenced(self.text(inner), _FENCES[name]))
            case _, [_, _] if name in _CALLED_RELATIONS:
                return self.chain([_CALLED_RELATIONS[name]], node.args)
            case _, [index, inner] if name in _INDEXED and self.set.stacks:
                function = self.set.scripts(self.set.name(_INDEXED[name]), self.text(index))
                return self.applied(function, self.text(inner))
            case _, [body, *limits] if name in LARGE:
                return self.large(LARGE[name], body, limits)
            case "Inf" | "Sup", [body, ast.Tuple(variables), test]:
                over = self.listed(variables) if self.token(test) == "True" else self.text(test)
                marks = self.text(body, PRODUCT if self.set.stacks else OR)
                return _Part(
                    self.set.extremum(name.lower(), over, marks), SUM if self.set.stacks else ATOM
                )
            case "Derivative", [ast.Call(function, [point]), variable] if self.token(point):
                prime = self.set.row(self.text(function), self.set.sign("′"))
                return self.applied(prime, self.text(variable))
            case "rho", [ast.Tuple(items) as matrix] if _rows(items):
                return _Part(self.set.row(self.leaf(name).text, self.text(matrix)))
            case "Expectation", [inner]:
                return _Part(
                    self.set.row(self.set.word("E"), self.set.fenced(self.text(inner), "[]"))
                )
            case "Piecewise", pairs if all(isinstance(p, ast.Tuple) for p in pairs):
                return self.cases([tuple(p.elts) for p in pairs])  # type: ignore[attr-defined]
            case "hyper", [ast.Tuple(above), ast.Tuple(below), inner]:
                p, q = (self.set.number(str(len(group))) for group in (above, below))
                letter = self.set.scripts(self.set.name("F"), q)
                groups = [self.listed(g) or self.set.sign("-") for g in (above, below, [inner])]
                function = self.set.row(self.set.scripts(self.set.row(), p), letter)
                return self.applied(function, self.between(self.set.sign("; "), groups))
        arguments = [*map(self.text, _abridged(node.args)), *map(self.keyword, node.keywords)]
        inner_text = self.between(self.set.sign(", "), arguments)
        is_letter = (
            name not in _RENAMED and len(GREEK.get(stem := re.split(r"[_\d]", name)[0], stem)) == 1
        )
        function_name = (
            self.leaf(name).text if is_letter else self.set.word(_RENAMED.get(name, name))
        )
        return self.applied(function_name, inner_text)

    def keyword(self, node: ast.keyword) -> str:
        name = self.leaf(node.arg or "").text
        return self.set.row(name, self.set.sign(" = "), self.text(node.value))


def relation(node: ast.expr) -> tuple[ast.expr, str, ast.expr] | None:
    """Its two sides and its sign. SymPy writes a decimal only for an approximation."""
    match node:
        case ast.Compare(left, [op], [right]) if type(op) in _RELATIONS:
            return left, _RELATIONS[type(op)], right
        case ast.Call(ast.Name(name), [left, right]) if name in _CALLED_RELATIONS:
            is_rounded = name == "Eq" and re.search(r"\d\.\d", ast.unparse(right))
            return left, "≈" if is_rounded else _CALLED_RELATIONS[name], right
    return None


def _between(nodes: Sequence[ast.expr]) -> ast.Compare | None:
    """a < x < b, for two bounds on one name."""
    rising: list[tuple[ast.expr, ast.cmpop, ast.expr]] = []
    for node in nodes:
        match node:
            case ast.Compare(low, [ast.Lt() | ast.LtE() as op], [high]):
                rising.append((low, op, high))
            case ast.Compare(high, [ast.Gt() | ast.GtE() as op], [low]):
                rising.append((low, ast.Lt() if isinstance(op, ast.Gt) else ast.LtE(), high))
    for first, second in (rising, rising[::-1]) if len(rising) == len(nodes) == 2 else ():
        name = ast.unparse(first[2])
        if name.isidentifier() and name == ast.unparse(second[0]):
            return ast.Compare(first[0], [first[1], second[1]], [first[2], second[2]])
    return None


def _rows(items: Sequence[ast.expr]) -> list[list[ast.expr]]:
    """The rows, if these are tuples of one length."""
    rows = [item.elts for item in items if isinstance(item, ast.Tuple)]
    return rows if len(rows) == len(items) and len(set(map(len, rows))) == 1 else []


def _differentiated(items: Sequence[ast.expr]) -> ast.expr | None:
    """The function, if these are its derivatives by each of its arguments in turn."""
    match items:
        case [ast.Call(_, [ast.Call(_, point) as function, _]), *_]:
            wanted = [f"Derivative({ast.unparse(function)}, {ast.unparse(x)})" for x in point]
            return function if [*map(ast.unparse, items)] == wanted else None
    return None


def _abridged(nodes: Sequence[ast.expr]) -> Sequence[ast.expr]:
    """x1, …, x9 for a long list of coordinates."""
    names = [node.id for node in nodes if isinstance(node, ast.Name) and node.id[0].isalpha()]
    if len(nodes) <= _MOST_COORDINATES or len(names) < len(nodes):
        return nodes
    counted = [names[0].replace("1", str(i), 1) for i in range(1, len(names) + 1)]
    return [nodes[0], ast.Name("…"), nodes[-1]] if "1" in names[0] and names == counted else nodes


def _branches(node: ast.expr) -> list[tuple[ast.expr, ast.expr | None]]:
    if isinstance(node, ast.IfExp):
        return [(node.body, node.test), *_branches(node.orelse)]
    return [(node, None)]


def _first(node: ast.expr) -> ast.expr:
    if isinstance(node, ast.BinOp) and not isinstance(node.op, ast.Add | ast.Sub):
        return _first(node.left)
    return node


def _without_minus(node: ast.expr) -> ast.expr | None:
    """a·b/c for (−a)·b/c, which is how Python reads −a·b/c."""
    match node:
        case ast.UnaryOp(ast.USub(), operand):
            return operand
        case ast.BinOp(left, ast.Mult() | ast.Div() as op, right):
            unsigned = _without_minus(left)
            return unsigned and ast.BinOp(unsigned, op, right)
    return None


def typeset(formula: str, setter: Setter) -> str | None:
    """SymPy's one-line form, or a problem file's, in a setter's marks; None if it is neither."""
    tree = parsed(formula)
    try:
        return None if tree is None else _Layout(setter).text(tree)
    except MALFORMED:
        return None
