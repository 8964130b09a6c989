"""Writing a result to a file, in the format that the file's extension names."""

import json
import os
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from lda.errors import InputError
from lda.render.text import plain_text


def as_json(result: Mapping[str, Any]) -> str:
    return json.dumps(result, indent=2, allow_nan=False)


_FORMATS: dict[str, Callable[[Mapping[str, Any]], str]] = {".json": as_json, ".txt": plain_text}


def require_writable(path: str | os.PathLike[str]) -> Path:
    """Check before a long run what would otherwise fail after it."""
    target = Path(path)
    if target.suffix.lower() not in _FORMATS:
        raise InputError(f"Cannot tell the format of {target}. End it in {', '.join(_FORMATS)}.")
    if not target.parent.is_dir() or target.is_dir():
        raise InputError(f"Cannot write {target}: name a file in a folder that exists.")
    return target


def _write_atomically(target: Path, content: bytes) -> None:
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".lda-") as folder:
            draft = Path(folder, target.name)
            draft.write_bytes(content)
            draft.replace(target)
    except OSError as fault:
        raise InputError(
            f"Cannot write {target}: {fault.strerror}. Choose another place."
        ) from None


def write_report(result: Mapping[str, Any], path: str | os.PathLike[str]) -> None:
    target = require_writable(path)
    _write_atomically(target, (_FORMATS[target.suffix.lower()](result) + "\n").encode())
