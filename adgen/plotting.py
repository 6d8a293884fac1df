"""Figures, on Matplotlib where the `plot` extra is installed."""

import importlib.util
import io
import os
from pathlib import Path
from typing import TYPE_CHECKING

from adgen import storage
from adgen.errors import AdgenError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PathLike = str | os.PathLike[str]


def prepare(path: PathLike | None) -> None:
    """Refuse now, before a long fit, a figure that could not be drawn or written."""
    if importlib.util.find_spec("matplotlib") is None:
        raise AdgenError(
            "plots need Matplotlib", remedy="Install it with `pip install matplotlib`, or adgen's plot extra."
        )
    if path is not None:
        if Path(path).suffix.lower() not in storage.PICTURE_SUFFIXES:
            raise AdgenError(f"cannot draw to {path}", remedy="Give a name that ends in .png, .svg or .pdf.")
        storage.require_ours(Path(path))


def new_figure(width: float, height: float) -> "Figure":
    """In inches. It is not pyplot's, so it needs no screen and leaves the user's figures alone."""
    prepare(None)
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def literal(text: str) -> str:
    """Matplotlib would read the user's dollar signs as mathematics."""
    return text.replace("$", r"\$")


def saved(figure: "Figure", path: PathLike | None) -> "Figure":
    if path is not None:
        prepare(path)
        path, content = Path(path), io.BytesIO()
        kind = path.suffix.lower()[1:]
        figure.savefig(
            content, format=kind, dpi=120, metadata={"Software" if kind == "png" else "Creator": storage.MARK}
        )
        storage.write(path, {path: content.getvalue()})
    return figure
