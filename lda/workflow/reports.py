"""Writing a result to a file, in the format that the file's extension names; and plotting it.

Formats are imported only when they are used, since every command imports this module.
"""

from __future__ import annotations

import json
import os
import re
import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from lda.errors import Error, InputError
from lda.io.sources import named_files, restated
from lda.io.writing import rehearse, require_distinct, write_atomically
from lda.render.blocks import Block, Data, Figure, Heading, Paragraph

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from lda.problems.problem import Problem
    from lda.render.pictures import Picture


def as_json(result: Data) -> str:
    return json.dumps(result, indent=2, allow_nan=False)


@dataclass(frozen=True)
class _Report:
    result: Data
    problem: Problem | None
    target: Path
    folder: Path
    """Where the result's names of files start."""

    def picture(self) -> Picture:
        from lda.models.core.model import relative_to
        from lda.workflow.plotting import picture

        with relative_to(self.folder):
            return picture(self.result, self.problem)

    def blocks(self, source: Callable[[Picture], str] | None, printed: bool = False) -> list[Block]:
        """The document; its picture, if the format has a `source` for one; and how to rerun it."""
        from lda.render.document import document
        from lda.render.rerun import rerun

        blocks = document(self.result)
        if not (isinstance(blocks[0], Heading) and blocks[0].level == 1):
            blocks.insert(0, Heading(f"Large deviations: {self.result['kind']}", level=1))
        return [*blocks, *(self._figure(source) if source else ()), *rerun(self.result, printed)]

    def _figure(self, source: Callable[[Picture], str]) -> list[Block]:
        try:
            picture = self.picture()
        except Error as fault:  # The numbers stand without it.
            return [Heading("Picture"), Paragraph(str(fault))]
        return [Heading("Picture"), Figure(source(picture.untitled), picture.caption)]

    def _beside(self, picture: Picture, kind: str) -> str:
        """Write a figure next to the report, under a name that TeX and links can take as it is."""
        from lda.render.plots import image

        stem = re.sub(r"[^A-Za-z0-9_-]+", "-", self.target.stem)[:80]
        if stem != self.target.stem:
            stem += f"-{zlib.crc32(os.fsencode(self.target.stem)):08x}"
        name = f"{stem.lstrip('-')}-figure.{kind}"
        write_atomically(self.target.with_name(name), image(picture, kind))
        return name

    def html(self) -> str:
        from lda.render.html import as_html
        from lda.render.plots import inline_svg

        return as_html(self.blocks(inline_svg))

    def markdown(self) -> str:
        from lda.render.markdown import as_markdown

        return as_markdown(self.blocks(lambda picture: self._beside(picture, "png")))

    def latex(self) -> str:
        from lda.render.latex import as_latex

        return as_latex(self.blocks(lambda picture: self._beside(picture, "pdf"), printed=True))

    def text(self) -> str:
        from lda.render.text import as_text

        return as_text(self.blocks(None))

    def json(self) -> str:
        return as_json(self.result)

    def csv(self) -> str:
        from lda.render.csv import as_csv

        return as_csv(self.result)

    def image(self) -> bytes:
        from lda.render.plots import image

        return image(self.picture(), self.target.suffix.lower()[1:])


_FORMATS: dict[str, Callable[[_Report], str | bytes]] = {
    **dict.fromkeys((".html", ".htm"), _Report.html),
    **dict.fromkeys((".md", ".markdown"), _Report.markdown),
    ".tex": _Report.latex,
    ".txt": _Report.text,
    ".json": _Report.json,
    ".csv": _Report.csv,
    **dict.fromkeys((".png", ".svg", ".pdf"), _Report.image),
}


def require_writable(path: str | os.PathLike[str]) -> Path:
    """Check before a long run what would otherwise fail after it."""
    if not isinstance(path, str | os.PathLike) or "\0" in os.fspath(path):
        raise InputError(f'A report needs the name of a file, such as "report.html", not {path!r}.')
    target = Path(os.path.expanduser(path))
    if target.suffix.lower() not in _FORMATS:
        raise InputError(f"Cannot tell the format of {target}. End it in {', '.join(_FORMATS)}.")
    if not os.path.isdir(target.parent) or os.path.isdir(target):
        raise InputError(f"Cannot write {target}: name a file in a folder that exists.")
    rehearse(target)
    return target


def write_report(
    result: Data,
    path: str | os.PathLike[str],
    problem: Problem | None = None,
    places: Mapping[str, Path] | None = None,
    inputs: Iterable[Path] = (),
) -> None:
    """Without the problem itself, a picture rebuilds it from the result.

    `places` has each file that the result names, and `inputs` the others that it was made from.
    """
    target = require_writable(path)
    places = places or {name: Path(name) for name in named_files(result)}
    for source in (*places.values(), *inputs):
        require_distinct(target, source)
    folder = Path(os.path.realpath(target)).parent
    report = _Report(restated(result, places, folder), problem, target, folder)
    content = _FORMATS[target.suffix.lower()](report)
    data = content if isinstance(content, bytes) else f"{content}\n".encode(errors="replace")
    write_atomically(target, data)


def plot(result: Data, problem: Problem | None, ax: Axes | Iterable[Axes] | None) -> Axes:
    from matplotlib.axes import Axes

    from lda.render import plots
    from lda.workflow.plotting import picture

    if ax is None:
        from matplotlib import pyplot

        drawn = picture(result, problem)  # First, so that a refusal leaves no empty figure.
        return plots.fill(pyplot.figure(), drawn)
    axes = list(getattr(ax, "flat", ax)) if isinstance(ax, Iterable) else [ax]
    if not axes or not all(isinstance(one, Axes) for one in axes):
        raise InputError(
            f"plot takes Matplotlib axes, or a list of them, not {ax!r}. To write a file, use save."
        )
    plots.draw(picture(result, problem), axes)
    return axes[0]
