"""How tapes, modules and results show themselves in a notebook. All is plain HTML in the notebook's own colours."""

import html
import inspect
import re
from collections.abc import Iterable
from types import ModuleType
from typing import Any

from adgen.errors import AdgenError

_MOST_PARAMETERS = 300  # a summary of more takes a large Hessian, which should wait until it is asked for


def _pre(markup: str) -> str:
    return f'<pre style="line-height: 1.35; white-space: pre; overflow-x: auto">{markup}</pre>'


def preformatted(text: str) -> str:
    return _pre(html.escape(text))


def code_html(code: str) -> str:
    """With the lines of comment dimmed."""
    return _pre(re.sub(r"(?m)^ *#.*", r'<span style="opacity: 0.65">\g<0></span>', html.escape(code)))


def summary_html(result: Any) -> str | None:
    """For any class with a summary(): `_repr_html_ = summary_html`. With None, a notebook shows the repr."""
    if len(getattr(result, "names", ())) > _MOST_PARAMETERS:
        return None
    try:
        return preformatted(result.summary())
    except AdgenError:
        return None


def module_html(module: ModuleType, names: Iterable[str]) -> str:
    """Each function with its arguments and its purpose, which opens to its code."""
    parts = [f"<p>{html.escape(str(module.__doc__).replace('`', ''))} Backend: {module.BACKEND}.</p>"]
    for name in filter(vars(module).__contains__, names):
        function = inspect.unwrap(getattr(module, name))
        call = html.escape(f"{name}({', '.join(inspect.signature(function).parameters)})")
        purpose = html.escape((function.__doc__ or "").strip().split("\n")[0])
        code = code_html(inspect.getsource(function))
        parts.append(f"<details><summary><code>{call}</code> {purpose}</summary>{code}</details>")
    return "\n".join(parts)
