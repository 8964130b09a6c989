"""A formula's text as a syntax tree, which is never evaluated."""

import ast
import re

_LONGEST = 20_000
MALFORMED = (SyntaxError, ValueError, LookupError, RecursionError, MemoryError)
_TOKEN = re.compile(r"""(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[^\W\d]\w*|…|"[^"]*"|'[^']*'""")
_KEYWORDS = {"and", "or", "not", "if", "else"}
_DEEPEST = 100
"""Laying out a deeper tree would exhaust Python's stack."""
_MOST_TERMS, _FIRST_TERMS = 40, 6
"""Of a longer sum only the first terms and the last are shown. JSON holds them all."""


def _sum(terms: list[str]) -> str:
    shown = terms if len(terms) <= _MOST_TERMS else [*terms[:_FIRST_TERMS], " + …", terms[-1]]
    return "".join(shown)


def _elided(formula: str) -> str:
    """With the middle of each long sum left out."""
    levels = [["", ""]]  # For each open bracket: its text before this sum, and the sum's terms.
    for piece in re.split(r"( [-+] |[(),]| [<>=]=? | [&|] )", formula):
        if piece == "(":
            levels.append(["(", ""])
        elif piece == ")" and len(levels) > 1:
            start, *terms = levels.pop()
            levels[-1][-1] += f"{start}{_sum(terms)})"
        elif piece in (" + ", " - "):
            levels[-1].append(piece)
        elif piece.strip() in (",", "<", ">", "<=", ">=", "==", "&", "|"):
            levels[-1] = [levels[-1][0] + _sum(levels[-1][1:]) + piece, ""]
        else:
            levels[-1][-1] += piece
    return "".join(start + _sum(terms) for start, *terms in levels)


def _depth(tree: ast.AST) -> int:
    depth, level = 0, [tree]
    while level:
        depth, level = depth + 1, [child for node in level for child in ast.iter_child_nodes(node)]
    return depth


def parsed(formula: str) -> ast.expr | None:
    """The syntax tree, in which every name and every number is a `Name` that holds its text."""
    tokens: list[str] = []

    def placeholder(token: re.Match[str]) -> str:
        """Python would round long numbers, and stop at a symbol called lambda."""
        tokens.append(token[0])
        return token[0] if token[0] in _KEYWORDS else f"_{len(tokens) - 1}"

    formula = _elided(formula)
    if len(formula) > _LONGEST or re.search(r"[#\\\n]", formula):
        return None
    try:
        tree = ast.parse(_TOKEN.sub(placeholder, formula).strip(), mode="eval").body
        for node in ast.walk(tree):
            if isinstance(node, ast.Name):
                node.id = tokens[int(node.id[1:])]
            elif isinstance(node, ast.keyword):
                node.arg = tokens[int((node.arg or "")[1:])]
    except MALFORMED:
        return None
    return tree if _depth(tree) <= _DEEPEST else None
