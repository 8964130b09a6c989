"""Names for the parts that recur in long formulas, such as t* or a discriminant."""

import ast
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from lda.render.blocks import Block, Cell, Facts, Formula, Steps, spans
from lda.render.formulas import LARGE
from lda.render.trees import parsed

LONG = 80
"""A formula of up to so many characters reads best as it stands."""
_SHORTEST_PART = 12
_LEAST_SAVING = 24
"""In characters. A name that saves less costs the reader more than it gives."""
_WIDEST = 110
"""A longer part, such as a fraction or a case, would have to shrink to fit on a page."""
_MOST_NAMES = 16
_GREEK_OR_STARRED = re.compile(r"\w+_star|theta")
_NAME = re.compile(r"[^\W\d]\w*")


def _parts(node: ast.AST, is_entry: bool = False) -> Iterator[ast.expr]:
    """The numerical subexpressions. Those of an integral or a sum may hold its bound variable, and
    a whole case or coordinate is best left in its place.
    """
    if isinstance(node, ast.Name):
        return
    if isinstance(node, ast.Call) and ast.unparse(node.func) in LARGE:
        yield node
        return
    is_number = isinstance(node, ast.BinOp) and not isinstance(node.op, ast.BitAnd | ast.BitOr)
    if isinstance(node, ast.Call):
        is_number = ast.unparse(node.func) not in ("Eq", "Ne")
    if is_number and not is_entry and isinstance(node, ast.expr):
        yield node
    for child in ast.iter_child_nodes(node):
        yield from _parts(child, isinstance(node, ast.Tuple))


class _Formula(ast.NodeTransformer):
    """A syntax tree whose proper parts can be found, and replaced, by their text."""

    def __init__(self, text: str) -> None:
        self.text, self._tree = text, parsed(text) or ast.Name("")
        self._names: dict[ast.AST, str] = {}
        self._index()

    def _index(self) -> None:
        self.parts = {n: ast.unparse(n) for n in _parts(self._tree) if n is not self._tree}

    def visit(self, node: ast.AST) -> ast.AST:
        return ast.Name(self._names[node]) if node in self._names else self.generic_visit(node)

    def substitute(self, text: str, name: str) -> None:
        self._names = {node: name for node, part in self.parts.items() if part == text}
        if self._names:
            self.text = ast.unparse(self.generic_visit(self._tree))
            self._index()


class Abbreviations:
    """The names of one document. `known` maps formulas that it defines elsewhere to their names.

    >>> names = Abbreviations(["x"])
    >>> root = "sqrt(-50*x**2 + 50*x + 1)"
    >>> shown, defined = names.shorten([f"x*log((2*x + {root})/(2*x - {root})) - {root}"])
    >>> shown
    ['x * log((2 * x + sqrt(D)) / (2 * x - sqrt(D))) - sqrt(D)']
    >>> defined
    [('D', '-50 * x ** 2 + 50 * x + 1')]
    """

    def __init__(self, formulas: Iterable[str], known: Mapping[str, str] | None = None) -> None:
        self._taken = {name for formula in formulas for name in _NAME.findall(formula)}
        trees = ((parsed(text), name) for text, name in (known or {}).items())
        self._known = {ast.unparse(tree): name for tree, name in trees if tree}

    def _fresh(self, is_radicand: bool) -> str:
        letters = "D" if is_radicand else "uvwyz"
        names = (f"{letter}{i or ''}" for i in itertools.count() for letter in letters)
        self._taken.add(name := next(name for name in names if name not in self._taken))
        return name

    def shorten(self, texts: Sequence[str]) -> tuple[list[str], list[tuple[str, str]]]:
        """Formulas that are read together, and the new names in them with their definitions."""
        formulas = [_Formula(text) for text in texts if len(text) > LONG]
        for text, name in self._known.items():
            for formula in formulas * (len(text) >= _SHORTEST_PART):
                formula.substitute(text, name)
        defined: dict[str, _Formula] = {}
        while len(defined) < _MOST_NAMES and (part := _best([*formulas, *defined.values()])):
            radicand = part[5:-1] if re.match(r"sqrt\(", part) and _is_call(part) else None
            name = self._fresh(radicand is not None)
            for formula in (*formulas, *defined.values()):
                formula.substitute(radicand or part, name)
            defined[name] = _Formula(radicand or part)
            self._known[radicand or part] = name
        short = iter(formulas)
        shown = [next(short).text if len(text) > LONG else text for text in texts]
        return shown, [(name, formula.text) for name, formula in defined.items()]


def _is_call(text: str) -> bool:
    return isinstance(parsed(text), ast.Call)


def _length(text: str) -> int:
    return len(_GREEK_OR_STARRED.sub("x", text).replace(" ", ""))


def _best(formulas: Sequence[_Formula]) -> str | None:
    """The part whose name saves the most; or if none recurs, one of a formula that is too wide."""
    counts = Counter(part for formula in formulas for part in formula.parts.values())
    savings = {p: (counts[p] - 1) * n for p in counts if (n := _length(p)) >= _SHORTEST_PART}
    best = max(savings, key=savings.__getitem__, default=None)
    if best and savings[best] >= _LEAST_SAVING:
        return best
    wide = (f for f in formulas if any(_length(part) > _WIDEST for part in f.parts.values()))
    fitting = (p for f in wide for p in f.parts.values() if _WIDEST / 4 < _length(p) <= _WIDEST)
    return max(fitting, key=_length, default=None)


def _formulas(cell: Cell) -> list[str]:
    return [span.text for span in spans(cell) if isinstance(span, Formula)]


def _shortened(
    rows: Sequence[tuple[str, Cell]], names: Abbreviations
) -> Iterator[tuple[str, Cell]]:
    """Each name is defined under the first row that uses it."""
    shown, defined = names.shorten([text for _, cell in rows for text in _formulas(cell)])
    texts, waiting = iter(shown), dict(defined)
    for label, cell in rows:
        cell = tuple(Formula(next(texts)) if isinstance(s, Formula) else s for s in spans(cell))
        yield label, cell[0] if len(cell) == 1 else cell
        used, word = _NAME.findall(" ".join(_formulas(cell))), "where "
        for name in used:
            if definition := waiting.pop(name, None):
                yield "", (word, Formula(f"{name} == {definition}"))
                used += _NAME.findall(definition)
                word = "and "


def abbreviated(blocks: Sequence[Block], known: Mapping[str, str]) -> list[Block]:
    """The same document, with the recurring parts of its long formulas named."""
    cells = [cell for block in blocks if isinstance(block, Facts) for _, cell in block.rows]
    steps = (step for block in blocks if isinstance(block, Steps) for step in block.items)
    cells += [chain.cell for _, chains in steps for chain in chains]
    texts = (s.text if isinstance(s, Formula) else str(s) for cell in cells for s in spans(cell))
    names = Abbreviations(texts, known)
    return [
        replace(block, rows=list(_shortened(block.rows, names)))
        if isinstance(block, Facts)
        else block
        for block in blocks
    ]
