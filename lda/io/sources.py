"""Which files a result rests on, and how it names them from the folder in which it is saved."""

import hashlib
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lda.io.textfile import LARGEST_FILE

_RELEASED_DATA = re.compile(r"""Empirical\((["'])(.*?)\1""")
"""Results of release 0.1 have no list of files, and name data only in this way."""


def quoted(text: str) -> str:
    """A text as the notation writes it, which has no escapes."""
    if '"' not in text:
        return f'"{text}"'
    return f"“{text}”" if "'" in text else f"'{text}'"


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@dataclass(frozen=True)
class Source:
    """A file that a model read, and what it used of it."""

    path: Path
    headings: tuple[str, ...]
    rows: int
    sha256: str
    remarks: tuple[str, ...] = ()
    """What the reader had to assume, and the user should confirm."""
    sheet: str | None = None
    working_folder: Path = field(default_factory=Path.cwd, compare=False)

    @property
    def name(self) -> str:
        """The path in quotes. A model's notation must use this, so that saving can restate it."""
        return quoted(self.path.as_posix())

    def to_dict(self) -> dict[str, Any]:
        used = {"sheet": self.sheet, "headings": list(self.headings), "rows": self.rows}
        return {"path": self.path.as_posix(), **used, "sha256": self.sha256}


def named_files(result: Mapping[str, Any]) -> dict[str, object]:
    """The digest of each file that a result names, if it has one. The result may be damaged."""
    if isinstance(files := result.get("files"), list):
        entries = (entry for entry in files if isinstance(entry, Mapping))
        found = {str(entry.get("path")): entry.get("sha256") for entry in entries}
    else:
        problem = result.get("problem")
        texts = map(str, problem.values()) if isinstance(problem, Mapping) else ()
        found = {match[2]: None for text in texts for match in _RELEASED_DATA.finditer(text)}
    return {name: known for name, known in found.items() if "\0" not in name}


def _name_from(folder: Path, file: Path) -> str:
    """Relative, so that the two can move together; unless they share only the root, or not that."""
    folder, file = Path(os.path.realpath(folder)), Path(os.path.realpath(file.parent), file.name)
    are_near = file.is_relative_to(Path(*folder.parts[:2]))
    return (Path(os.path.relpath(file, folder)) if are_near else file).as_posix()


def restated(result: Mapping[str, Any], places: Mapping[str, Path], folder: Path) -> dict[str, Any]:
    """The result, naming its files from this folder. `places` has the file for each old name."""
    if not places:
        return dict(result)
    names = {old: _name_from(folder, file) for old, file in places.items()}
    swaps = {quoted(old): quoted(new) for old, new in names.items()}
    pattern = re.compile("|".join(map(re.escape, swaps)))

    def changed(value: Any, key: str = "") -> Any:
        if isinstance(value, Mapping):
            return {name: changed(item, name) for name, item in value.items()}
        if isinstance(value, list):
            return [changed(item) for item in value]
        if not isinstance(value, str):
            return value
        return (
            names.get(value, value) if key == "path" else pattern.sub(lambda m: swaps[m[0]], value)
        )

    texts = result.keys() & {"problem", "law", "scheme", "files"}
    return {**result, **{key: changed(result[key]) for key in texts}}


def _has_digest(file: Path, known: object) -> bool:
    with suppress(OSError, ValueError):
        if file.is_file() and file.stat().st_size <= LARGEST_FILE:
            return not known or digest(file.read_bytes()) == known
    return False


def _candidates(name: str, saved: Path, known: object) -> Iterator[Path]:
    """A result that was piped to its file names its data from where the command was run."""
    folders = saved.parent, *Path(os.path.realpath(saved)).parents, Path()
    yield from (folder / name for folder in folders)
    if known:
        yield saved.parent / Path(name).name


def places_of(result: Mapping[str, Any], saved: Path) -> dict[str, Path]:
    """Where the files of a saved result are: by their digests, or else as named from its folder."""

    def place(name: str, known: object) -> Path:
        found = (file for file in _candidates(name, saved, known) if _has_digest(file, known))
        return next(found, saved.parent / name)

    return {name: place(name, known) for name, known in named_files(result).items()}
