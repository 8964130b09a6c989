"""Problems from their keys, and from the TOML files and saved results that hold those keys."""

import json
import math
import os
import re
import tomllib
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

from lda.calculus.arithmetic.isolation import isolated
from lda.errors import InputError, suggestion
from lda.io.sources import places_of, restated
from lda.io.textfile import decoded, read_bytes
from lda.models.core.model import relative_to
from lda.problems.catalogue import PROBLEMS
from lda.problems.keys import COMMON, HELP
from lda.problems.problem import Problem
from lda.version import FORMAT

LARGEST_FILE = 20_000_000
_BY_MARKER = {marker: problem for problem in PROBLEMS for marker in problem.keys.markers}
KEYS = {*HELP, *COMMON}
_SYNONYMS = {"region": "mean", "distribution": "law", "params": "parameters", "g": "scan"}

_TOML_SLIPS = {
    r'\\[^"]': "A backslash starts an escape. Write a Windows path with /: C:/data/losses.csv.",
    r'=\s*".*[(=]\s*"\w': """Quotes inside quotes must differ: law = "Empirical('losses.csv')".""",
    r"=\s*-?\d+,\d": "Write decimals with a point, and no commas: 1.2 and 1000, not 1,2 and 1,000.",
    "": 'Each line is key = "value", with formulas in quotes; a comment starts with #.',
}


def _tidied(document: Mapping[str, Any]) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for written, value in document.items():
        key = written.strip().lower()
        if key not in KEYS:
            hint = suggestion(_SYNONYMS.get(key, key), KEYS)
            raise InputError(f"A problem has no key called {written!r}. {hint}")
        if key in keys:
            raise InputError(f"The key {key} is given twice. Keep one.")
        keys[key] = value
    parameters = keys.get("parameters")
    for key in parameters if isinstance(parameters, Mapping) else ():
        if key.lower() in ("law", "process", "boundary", "assume", "title") or (
            key.lower() in _BY_MARKER and not keys.keys() & _BY_MARKER
        ):
            raise InputError(f"{key} stands under [parameters]. Move it above that line.")
    return keys


def from_keys(document: Mapping[str, Any]) -> Problem:
    """The problem that these keys state.

    >>> from_keys({"law": "Poisson(2)", "mean": "x >= 3"}).event
    'Sₙ/n lies in {x >= 3}'
    """
    keys = _tidied(document)
    marks = [mark for mark in _BY_MARKER if mark in keys]
    if len({_BY_MARKER[mark] for mark in marks}) != 1:
        found = f"has both {marks[0]} and {marks[-1]}" if marks else "states no event"
        *others, last = _BY_MARKER
        raise InputError(
            f"The problem {found}. Give one of {', '.join(others)} and {last}, "
            'as in --law "Normal(0, 1)" --mean "x >= 1".'
        )
    stated = _BY_MARKER[marks[0]]
    for key in stated.keys.required:
        if key not in keys:
            raise InputError(f"A problem with {marks[0]} needs the key {key} too. Add it.")
    for key in sorted(
        keys.keys() - {*marks, *stated.keys.required, *stated.keys.optional, *COMMON}
    ):
        raise InputError(f"The key {key} does not belong in a problem with {marks[0]}. Remove it.")
    return stated.from_keys(keys)


def _as_typed(text: str) -> str:
    """Undo what word processors do to a line: curly quotes, hard spaces, a long minus."""
    text = re.sub(r"\r\n?", "\n", text).replace("\u00a0", " ")
    text = re.sub(r"(?m)^([^\"'#\n]*=\s*)[“„](.*)[”“](\s*(?:#.*)?)$", r"\1'''\2'''\3", text)
    unquoted = r"""("(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*)|(−)|(\w*[^\W\x00-\x7f]\w*)(?=\s*=)"""
    return re.sub(unquoted, lambda m: m[1] or ("-" if m[2] else f'"{m[3]}"'), text)


def _toml(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError:
        text = _as_typed(text)
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError as fault:
        place = re.search(r"line (\d+)", str(fault))
        lines = text.split("\n")
        line = lines[int(place[1]) - 1] if place else text.strip().split("\n")[-1]
        hint = next(hint for slip, hint in _TOML_SLIPS.items() if re.search(slip, line[:1000]))
        raise InputError(f"{path} is not valid TOML: {fault}: {line[:80]!r}. {hint}") from None


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(text)
    return number


def _document(path: Path) -> tuple[dict[str, Any], bool]:
    """The file's content, and whether it is a saved result. A problem's decimals stay exact."""
    text = decoded(read_bytes(path, LARGEST_FILE), path)
    try:
        if not text.lstrip().startswith("{"):
            return _toml(text, path), False
        document = json.loads(text, parse_float=_finite, parse_constant=_finite)
        is_result = "format" in document
        return document if is_result else json.loads(text, parse_float=str), is_result
    except RecursionError:
        raise InputError(f"{path} is nested deeper than the limit allows.") from None
    except json.JSONDecodeError as fault:
        raise InputError(f"{path} is not valid JSON: {fault}. Save the result again.") from None
    except InputError:
        raise
    except ValueError:
        raise InputError(
            f"{path} holds a number that is not finite, or is past the limit on size."
        ) from None


def _result(document: Mapping[str, Any], path: Path, folder: Path) -> dict[str, Any]:
    if not isinstance(document.get("format"), int):
        raise InputError(f"{path} is not a saved result. Save one with --report result.json.")
    if document["format"] > FORMAT:
        raise InputError(f"{path} has format {document['format']}, from a later lda. Upgrade lda.")
    return restated(document, places_of(document, path), folder)


def read_result(path: str | os.PathLike[str]) -> dict[str, Any]:
    """A saved JSON result as `to_dict` gave it, which names files from the working folder."""
    document, is_result = _document(Path(path))
    return _result(document if is_result else {}, Path(path), Path())


def read_keys(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The keys of a problem file or a saved result, which name files from its folder."""
    document, is_result = _document(Path(path))
    if is_result:
        document = _result(document, Path(path), Path(path).parent).get("problem", {})
    if not isinstance(document, dict):
        raise InputError(f"{path} does not hold a problem. Save the result again.")
    return _tidied(document)


@isolated
def load(path: str | os.PathLike[str], **keys: Any) -> Problem:
    """The problem in a TOML file or in a saved JSON result. Keywords override its keys."""
    with relative_to(Path(path).parent):
        problem = from_keys(overridden(read_keys(path), keys))
    problem.file = Path(path).absolute()
    return problem


def overridden(keys: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Parameters are merged, and a key displaces those that it cannot stand beside."""
    rivals = [{"law", "process"}, {"premium", "loading"}, {"n", "level"}, {"mean", "sum"}]
    displaced = {key for group in rivals if group & overrides.keys() for key in group}
    merged = {key: value for key, value in keys.items() if key not in displaced} | dict(overrides)
    if isinstance(keys.get("parameters"), Mapping):
        merged["parameters"] = {**keys["parameters"], **overrides.get("parameters", {})}
    return merged
