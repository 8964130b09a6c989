"""Formulas as straight-line programs, which floats, intervals and Arb balls can all run.

No source code is generated, so nothing that a user typed can reach Python's compiler.
Truth values are the numbers 0 and 1, which lets an interval say "maybe".
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import sympy
from sympy import Expr

from lda.calculus.arithmetic.implicit import ImplicitFunction
from lda.errors import UnsupportedError

Operations = Mapping[str, Callable[..., Any]]

_ALIASES = {"And": "Min", "Or": "Max"}
_RELATIONS = {">=": "nonnegative", ">": "positive", "==": "zero", "!=": "nonzero"}


def excess(relation: Expr) -> tuple[Expr, str]:
    """The relation as (g, op), meaning g op 0, where op is >=, >, == or !=."""
    if relation.rel_op in ("<=", "<"):
        relation = relation.reversed
    return relation.lhs - relation.rhs, relation.rel_op


def decompose(node: Expr) -> tuple[str, tuple[Expr, ...], tuple[Any, ...]]:
    """A node's operation, its operands, and any further arguments that are not numbers."""
    if node.is_Pow:
        base, power = node.args
        if power.is_Integer:
            return "integer_power", (base,), (int(power),)
        if power.is_Rational and power.q == 2:
            root = sympy.Pow(base, sympy.S.Half, evaluate=False)
            return ("sqrt", (base,), ()) if power.p == 1 else ("integer_power", (root,), (power.p,))
    if node.is_Relational:
        difference, relation = excess(node)
        return _RELATIONS[relation], (difference,), ()
    if node.is_Piecewise:
        (value, condition), *others = node.args
        return "select", (condition, value, sympy.Piecewise(*others) if others else sympy.nan), ()
    if isinstance(node, ImplicitFunction):
        return "ImplicitFunction", node.args[1:], (node.args[0],)
    if isinstance(node, sympy.hyper):
        return "hyper", (*node.ap, *node.bq, node.argument), (len(node.ap),)
    name = type(node).__name__
    return _ALIASES.get(name, name), node.args, ()


def folded(function: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    """A binary operation, on any number of operands."""
    return lambda *operands: functools.reduce(function, operands)


def operation(operations: Operations, name: str) -> Callable[..., Any]:
    if name not in operations:
        raise UnsupportedError(f"{name} cannot be evaluated here. Rewrite the formula without it.")
    return operations[name]


class Tape:
    """Expressions in some variables, each shared part computed once."""

    def __init__(self, expressions: Sequence[Expr], variables: Sequence[Expr]) -> None:
        self.constants: list[Expr] = []
        self._steps: list[tuple[str, tuple[int, ...], tuple[Any, ...]]] = []
        slots = {variable: i for i, variable in enumerate(variables)}
        moving = set(variables)

        def slot(node: Expr) -> int:
            if node in slots:
                return slots[node]
            if moving.isdisjoint(node.free_symbols):
                self._steps.append(("", (), (len(self.constants),)))
                self.constants.append(node)
            else:
                name, operands, extra = decompose(node)
                if node.is_Add:  # One constant term, so that it is rounded once.
                    fixed = [term for term in operands if moving.isdisjoint(term.free_symbols)]
                    rest = [term for term in operands if term not in fixed]
                    operands = (*rest, sympy.Add(*fixed)) if fixed else operands
                self._steps.append((name, tuple(map(slot, operands)), extra))
            slots[node] = len(variables) + len(self._steps) - 1
            return slots[node]

        self._outputs = [slot(expression) for expression in expressions]

    @property
    def names(self) -> set[str]:
        """The operations that it needs."""
        return {name for name, _, _ in self._steps if name}

    def run(self, operations: Operations, constants: Sequence[Any], point: Sequence[Any]) -> Any:
        values = list(point)
        for name, operands, extra in self._steps:
            if name:
                values.append(operation(operations, name)(*extra, *[values[i] for i in operands]))
            else:
                values.append(constants[extra[0]])
        return [values[i] for i in self._outputs]
