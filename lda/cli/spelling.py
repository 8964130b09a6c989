"""Mathematics in plain letters, for a stream that is not UTF-8, such as a pipe on Windows."""

import codecs
import io
import unicodedata
from contextlib import suppress

_SIGNS = {
    **dict.fromkeys("−–—─━", "-"),
    **dict.fromkeys("·×⋅", "*"),
    **dict.fromkeys("‘’′", "'"),
    **dict.fromkeys("“”", '"'),
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "≈": "~",
    "±": "+/-",
    "∞": "inf",
    "√": "sqrt",
    "∫": "integral",
    "∇": "grad ",
    "→": "->",
    "…": "...",
    "⟨": "<",
    "⟩": ">",
    "⌈": "ceil(",
    "⌊": "floor(",
    **dict.fromkeys("⌉⌋", ")"),
    "½": "1/2",
    "ℓ": "l",
    "\u0302": "hat",
    "\u0303": "~",
}
_SCRIPTS = {"<sub>": "_", "<super>": "^"}


def _script(character: str) -> str:
    return _SCRIPTS.get(unicodedata.decomposition(character).partition(" ")[0], "")


def _spelt(character: str, before: str) -> str | None:
    if script := _script(character):
        plain = unicodedata.normalize("NFKC", character)
        return script * (script != _script(before)) + (_spelt(plain[0], " ") or plain)
    words = unicodedata.name(character, "").split()
    if words[:1] == ["GREEK"]:
        name = words[-1].replace("LAMDA", "LAMBDA")
        return name.lower() if character.islower() else name.title()
    return _SIGNS.get(character)


def spell_out(stream: object) -> None:
    """Write signs in ASCII, since the reader of a pipe may assume another code page.

    Other letters, as in a title or the name of a file, keep the stream's encoding if it has them.
    """
    if not isinstance(stream, io.TextIOWrapper):
        return
    encoding = codecs.lookup(stream.encoding).name
    if encoding.startswith("utf"):
        stream.reconfigure(errors="backslashreplace")
        return

    def replace(fault: UnicodeError) -> tuple[str | bytes, int]:
        assert isinstance(fault, UnicodeEncodeError)
        text, place = fault.object, fault.start
        spelt = _spelt(text[place], text[place - 1] if place else " ")
        with suppress(
            UnicodeError
        ):  # A name that the locale could not decode goes back as it came.
            return (spelt or text[place]).encode(encoding, "surrogateescape"), place + 1
        return text[place].encode("ascii", "backslashreplace"), place + 1

    codecs.register_error(f"lda-{encoding}", replace)
    stream.reconfigure(encoding="ascii", errors=f"lda-{encoding}")
