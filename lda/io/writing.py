"""Writing a file so that nothing is lost: not its old content in a failure, and never an input."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lda.errors import InputError


def require_distinct(target: Path, source: Path) -> None:
    """Symbolic and hard links to a file count as that file."""
    is_same = False
    with suppress(OSError, ValueError):
        is_same = os.path.samefile(target, source)
    if is_same:
        raise InputError(
            f"The report {target} would overwrite {source}, which is an input. Choose another name."
        )


@contextmanager
def _draft(target: Path) -> Iterator[tuple[Path, Path]]:
    """A name to write to, and the file that it is to replace: that behind any symbolic link."""
    try:
        final = Path(os.path.realpath(target))
        if os.path.lexists(final) and not (final.is_file() and os.access(final, os.W_OK)):
            raise PermissionError(0, "it is read-only, or not an ordinary file")
        with tempfile.TemporaryDirectory(dir=final.parent, prefix=".lda-") as folder:
            yield Path(folder, final.name), final
    except OSError as fault:
        raise InputError(
            f"Cannot write {target}: {fault.strerror}. Choose another place."
        ) from None


def rehearse(target: Path) -> None:
    """Raise now what `write_atomically` would raise later."""
    with _draft(target) as (draft, _):
        draft.touch()


def write_atomically(target: Path, content: bytes) -> None:
    with _draft(target) as (draft, final):
        draft.write_bytes(content)
        if final.exists():
            shutil.copymode(final, draft)
        draft.replace(final)
