"""A result's `explanation` as numbered steps, from its JSON alone."""

import ast
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

from lda.render.abbreviations import Abbreviations
from lda.render.blocks import Block, Chain, Data, Paragraph, Steps
from lda.render.formulas import relation
from lda.render.numbers import SHOWN_DIGITS, shortened
from lda.render.trees import parsed

_FAILED = " This step FAILED its numerical test, so do not rely on it."
_CHECKS = {
    "failed": "Failed the numerical test",
    "passed": "Tested numerically",
    "unchecked": "Not tested",
}


def _called(node: ast.expr, name: str) -> list[ast.expr]:
    """The two arguments, if it is a call of this function."""
    match node:
        case ast.Call(ast.Name(found), [first, second]) if found == name:
            return [first, second]
    return []


def _conjuncts(node: ast.expr) -> list[ast.expr]:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd):
        return [*_conjuncts(node.left), *_conjuncts(node.right)]
    return [node]


def _chains(statement: str) -> list[Chain]:
    """Relations with one left side become a chain a = b = c."""
    if (tree := parsed(statement)) is None:
        return [Chain(statement)]
    where, tree = _called(tree, "Implies") or (None, tree)
    tree, iff = _called(tree, "Equivalent") or (tree, None)
    found: list[Chain] = []
    for part in _conjuncts(tree):
        if (sides := relation(part)) is None:
            found.append(Chain(ast.unparse(part)))
            continue
        left, link = ast.unparse(sides[0]), (sides[1], ast.unparse(sides[2]))
        goes_on = found and found[-1].left == left and all(s in "=≈" for s, _ in found[-1].links)
        before = found.pop().links if goes_on else ()
        found.append(Chain(left, (*before, link)))
    last = found.pop()
    links = (*last.links, *([("⇔", ast.unparse(iff))] if iff else []))
    return [*found, Chain(last.left, links, ast.unparse(where) if where else "")]


def _shortened(chains: Sequence[Chain], names: Abbreviations) -> Iterator[Chain]:
    shown, defined = names.shorten([right for chain in chains for _, right in chain.links])
    rights = iter(shown)
    for chain in chains:
        yield replace(chain, links=tuple((sign, next(rights)) for sign, _ in chain.links))
    for index, (name, formula) in enumerate(defined):
        yield Chain(name, (("=", formula),), lead="and" if index else "where")


def _ranges(numbers: Sequence[int]) -> str:
    """As in 1–3, 5."""
    runs = ([n for _, n in run] for _, run in groupby(enumerate(numbers), lambda p: p[1] - p[0]))
    return ", ".join(f"{run[0]}–{run[-1]}" if run[1:] else str(run[0]) for run in runs)


def explanation(steps: Sequence[Data], digits: int | None = None) -> list[Block]:
    statements = [shortened(step["statement"], digits or SHOWN_DIGITS) for step in steps]
    names = Abbreviations(statements)
    items = [
        (
            step["reason"] + _FAILED * (step.get("check") == "failed"),
            list(_shortened(_chains(statement), names)),
        )
        for step, statement in zip(steps, statements, strict=True)
    ]
    checks = [step.get("check", "unchecked") for step in steps]
    summary = [
        f"{words}: {_ranges([i for i, own in enumerate(checks, start=1) if own == check])}."
        for check, words in _CHECKS.items()
        if check in checks
    ]
    summary += ["The others are definitions."] * ("definition" in checks)
    return [Steps(items), Paragraph(" ".join(summary), warning="failed" in checks)]
