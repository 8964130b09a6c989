"""What it takes to get a result again: its problem as TOML, the version, and the command."""

import os
import re
import shlex
from collections.abc import Iterable, Iterator

from lda.render.blocks import Block, Data, Heading, Listing, Paragraph, harmless

_VERBS = {"derivation": "derive", "analysis": "analyze", "validation": "validate"}
_LONGEST_PRINTED = 20_000
_WIDTH = 72


def _escape(character: str, printed: bool) -> str:
    if character in '"\\':
        return f"\\{character}"
    if character.isprintable() and (character.isascii() or not printed):
        return character
    code = 0xFFFD if 0xD800 <= ord(character) < 0xE000 else ord(character)
    return f"\\u{code:04X}" if code < 0x10000 else f"\\U{code:08X}"


def _string(value: object, printed: bool) -> str:
    """On paper a long line would wrap, so there it is continued with TOML's backslash."""
    lines = [""]
    for character in str(value):
        if printed and len(lines[-1]) >= _WIDTH and character != " ":
            lines.append("")
        lines[-1] += _escape(character, printed)
    return f'"{lines[0]}"' if len(lines) == 1 else '"""' + "\\\n".join(lines) + '"""'


def as_toml(keys: Data, printed: bool = False) -> str:
    """A problem file. If it is to be `printed`, it has short lines of ASCII.

    >>> print(as_toml({"law": 'Density("x", 0, b)', "parameters": {"b": "2"}}))
    law = "Density(\\"x\\", 0, b)"
    parameters.b = "2"
    """

    def name(key: str) -> str:
        return key if re.fullmatch(r"[A-Za-z0-9_]+", key) else _string(key, printed)

    pairs = [(name(key), value) for key, value in keys.items() if key != "parameters"]
    pairs += [(f"parameters.{name(k)}", value) for k, value in keys.get("parameters", {}).items()]
    return "\n".join(f"{key} = {_string(value, printed)}" for key, value in pairs)


def exactly(real: Data) -> str:
    """A saved constant: a fraction as it is, and anything else by its digits."""
    is_fraction = re.fullmatch(r"-?\d+(/\d+)?", real["exact"] or "")
    return str(real["exact"] if is_fraction else real["value"])


def _flags(result: Data) -> dict[str, object]:
    """The options as they were given, and what was then chosen for those that were not."""
    flags = {key: result.get(key) for key in ("scheme", "steps", "seed")}
    if "capped_at" in result.get("details", ()):
        flags["scheme"] = None  # A scheme that is named runs without a cap.
    if result.get("moment") and result["moment"]["value"] != "2":
        flags["moment"] = exactly(result["moment"])
    if result["kind"] == "sweep":
        ends = (exactly(result["rows"][i]["value"]) for i in (0, -1))
        flags["over"] = f"{result['over']}={':'.join(ends)}"
    flags |= result.get("options", {})
    # A level sets n by itself, and --n would displace it.
    return flags | {"n": None} if "level" in result["problem"] else flags


def _word(word: str, is_windows: bool) -> str:
    if re.fullmatch(r"--[\w-]+|[\w./][\w./:=+-]*", word, re.ASCII):
        return word
    word = word if "'" in word else word.replace('"', "'")  # The notation takes either.
    if not re.search(r'["$`\\]|!(?!=)', word):
        return f'"{word}"'
    if not is_windows:
        return shlex.quote(word)
    return '"' + re.sub(r'(\\+)(?="|$)', r"\1\1", word).replace('"', '""') + '"'


def command_line(words: Iterable[str], is_windows: bool = os.name == "nt") -> str:
    """In double quotes, which sh, cmd.exe and PowerShell read alike; failing that, for one system.

    >>> print(command_line(["lda", "--law", 'Empirical("a.csv")', "--mean", "x>1"]))
    lda --law "Empirical('a.csv')" --mean "x>1"
    """
    return " ".join(_word(word, is_windows) for word in words)


def command(result: Data) -> str:
    if result["kind"] == "verification":
        return "lda analyze problem.toml --report result.json\nlda verify result.json"
    words = ["lda", str(_VERBS.get(result["kind"], result["kind"])), "problem.toml"]
    words += ["--explain"] * bool(result.get("explanation"))
    for name, value in _flags(result).items():
        words += [] if value is None else [f"--{name.replace('_', '-')}", str(value)]
    return harmless(command_line(words))


def rerun(result: Data, printed: bool = False) -> Iterator[Block]:
    toml = as_toml(result["problem"], printed)
    seed = f", with the seed {result['seed']}" if "seed" in result else ""
    made = f"Made by lda {result['version']}{seed}."
    yield Heading("To run it again")
    if printed and len(toml) > _LONGEST_PRINTED:
        yield Paragraph(f"{made} The problem is too long to print: a JSON report holds it.")
    else:
        yield Paragraph(f"{made} Save this as problem.toml:")
        yield Listing(toml, "toml")
    yield from (Paragraph("Then run:"), Listing(command(result), "sh"))
    if result.get("stopped") in ("max_seconds", "interrupted"):
        yield Paragraph("This run was cut short, so another may draw more samples or fewer.")
