"""A lesson as one page, which needs nothing but itself."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from markupsafe import Markup, escape
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from adgen import templates
from adgen.explain import graph, wording
from adgen.explain.factors import factors_of
from adgen.explain.lesson import Lesson
from adgen.explain.listings import Listing, Place, code_listing, place_of, source_listings
from adgen.explain.numbers import Entries, Visit
from adgen.explain.rules import BREAK, Rule, rules_of
from adgen.explain.sequence import STRING, TERM, Step
from adgen.explain.wording import digits, subscript
from adgen.limits import room_for_tapes
from adgen.ops.elementwise import Elementwise
from adgen.storage import MARK
from adgen.version import __version__

_MOST_LISTED = 12
_SIGNS = {" * ": " · ", " - ": " − ", " <= ": " ≤ ", " >= ": " ≥ ", " != ": " ≠ "}
_SYMBOLS = {"add": "+", "subtract": "−", "multiply": "×", "divide": "÷", "negative": "−", "einsum": "@"}
_SYMBOLS |= {"log": "ln", "getitem": "read", "setitem": "write", "add_at": "add to"}
_PIECES = re.compile(
    rf"(?P<string>{STRING})|{TERM}(?P<term>\d+)| \*\* (?P<power>\d+(?:\.\d+)?)(?![\w.]| \*\*)"
    rf"|(?P<sign>{'|'.join(map(re.escape, _SIGNS))})"
    r"|\b(?P<bar>[A-Za-z]\d*)_bar\b|\b(?P<dot>\w+)_G\b"
)
_MARKUP = {
    "string": "{}",
    "term": "<var>f<sub>{}</sub></var>",
    "power": "<sup>{}</sup>",
    "sign": "{}",
    "bar": '<var class="bar">{}</var>',
    "dot": "{}<sub>G</sub>",
}


def typeset(formula: str, is_rule: bool = False) -> Markup:
    """A formula with subscripts and proper signs. All else in it is escaped."""
    parts, done = [], 0
    for piece in _PIECES.finditer(formula):
        kind = str(piece.lastgroup)
        if is_rule or kind not in ("bar", "dot"):
            parts += [
                escape(formula[done : piece.start()]),
                Markup(_MARKUP[kind]).format(_SIGNS.get(piece[kind], piece[kind])),
            ]
            done = piece.end()
    return Markup().join([*parts, formula[done:]])


def _number(number: float) -> str:
    return digits(number).replace("-", "−")


def _shown(thing: Any) -> Any:
    return [*map(_shown, thing)] if isinstance(thing, list) else _number(thing)


def _labelled(entries: Entries) -> dict[str, Any]:
    return {subscript(index): _shown(entry) for index, entry in entries.items()}


def _visit(visit: Visit) -> list:
    """In the order that story.js unpacks."""
    parts = map(_labelled, (visit.value, visit.gradient, visit.hessian, visit.adjoint))
    slopes, before = ({operand: _number(x) for operand, x in part.items()} for part in (visit.slope, visit.before))
    sums = {operand: _labelled(entries) for operand, entries in visit.sum.items()}
    return [visit.step.place, visit.path, visit.extent, *parts, slopes, before, sums]


def _caption(step: Step) -> str:
    """What a box of the graph says under the step's number."""
    name = step.node.op.name if step.node and step.kind == "operation" else ""
    caption = step.name or _SYMBOLS.get(name, name.removeprefix("sparse_"))
    caption = step.name or step.formula if step.kind == "parameter" else caption
    return caption if len(caption) <= 9 else caption[:8] + "…"


class _Page:
    def __init__(self, lesson: Lesson) -> None:
        self.lesson = lesson
        self.origins = [step.origin for step in lesson.steps if step.origin and step.origin.line]
        self.keys = {place: key for key, place in enumerate(dict.fromkeys(map(place_of, self.origins)))}
        self.rules = rules_of(lesson.steps)
        self.rule_of = {step: number for number, rule in enumerate(self.rules) for step in rule.steps}

    def tie(self, places: Sequence[Place | None] | set[Place]) -> str:
        return " ".join(map(str, sorted(self.keys[place] for place in places if place in self.keys)))

    def listing(self, listing: Listing) -> dict[str, Any]:
        text = "\n".join(listing.lines)
        coloured = highlight(text, PythonLexer(stripnl=False), HtmlFormatter(nowrap=True)).split("\n")
        lines = zip(listing.numbers, map(Markup, coloured), map(self.tie, listing.places), [0, *listing.numbers])
        rows = [
            {"number": k, "html": html, "tie": tie, "follows_gap": 0 < last < k - 1} for k, html, tie, last in lines
        ]
        return {"title": listing.title, "lines": rows}

    def code(self) -> Iterator[dict[str, Any]]:
        first = "value_and_jacobian" if self.lesson.is_vector else "value_and_gradient"
        for mode, name in (("reverse", first), ("forward", first), ("forward", "value_gradient_hessian")):
            if listing := code_listing(self.lesson.modules[mode], name):
                yield {
                    **self.listing(listing),
                    "mode": mode,
                    "label": f"{mode} mode" + ", with Hessian" * (name != first),
                }

    def step(self, step: Step) -> dict[str, Any]:
        return {
            "kind": step.kind,
            "number": step.number,
            "name": step.name,
            "formula": typeset(step.formula),
            "depth": step.depth,
            "loops": step.loops,
            "tie": self.tie([place_of(step.origin)]),
            "sources": [source and source.place for source in step.sources],
            "isActive": step.is_active,
            "isVaried": step.is_varied,
            "isEntrywise": bool(step.node and isinstance(step.node.op, Elementwise)),
            "rule": self.rule_of.get(step),
        }

    def rule(self, rule: Rule) -> dict[str, Any]:
        def line(text: str) -> Markup:
            if not rule.is_math:
                return typeset(text, is_rule=True)
            return Markup("<wbr>".join(f'<math displaystyle="true">{part}</math>' for part in text.split(BREAK)))

        lines = {"definition": line(rule.definition), "forward": [*map(line, rule.forward)]}
        return {**vars(rule), **lines, "backward": [*map(line, rule.backward)]}


def page_of(lesson: Lesson, notes: Sequence[str] = ()) -> str:
    """`notes` say how the function and its arguments were chosen."""
    with room_for_tapes():
        page = _Page(lesson)
        code = list(page.code())
    numbers, steps = lesson.numbers, [page.step(step) for step in lesson.steps]
    kept = {key: count for key, count in numbers.trips.items() if key in numbers.visits}
    listed = itertools.islice(zip(lesson.parameters.items(), numbers.gradient), _MOST_LISTED)
    forward = numbers.forward[0].reshape(-1, numbers.directions).sum(axis=0) if numbers.forward else []
    data = {
        "steps": steps,
        "visits": [_visit(visit) for visit in numbers.visits.values()],
        "trips": {f"{place}|{','.join(map(str, path))}": count for (place, path), count in kept.items()},
        "parameters": list(lesson.parameters)[: numbers.directions],
        "orders": len(numbers.forward),
        "isVector": lesson.is_vector,
    }
    return templates.render(
        "explain/page.html.jinja",
        mark=f"{MARK} {__version__}",
        lesson=lesson,
        notices=[*notes, *lesson.notices],
        value=_number(float(numbers.value.sum())),
        parameters=[
            [name, _number(at), _number(forward[k]) if k < len(forward) else "", _number(slope)]
            for k, ((name, at), slope) in enumerate(listed)
        ],
        steps=steps,
        sources=[page.listing(listing) for listing in source_listings(page.origins)],
        code=code,
        drawing=graph.drawing_of(lesson.steps),
        box=graph.BOX,
        caption=_caption,
        rules=[page.rule(rule) for rule in page.rules],
        factors=factors_of(lesson.steps, numbers.factorised),
        cell=lambda number: "" if np.isnan(number) else _number(number),
        typeset=typeset,
        costs=wording.cost_rows(lesson),
        verdict=wording.verdict(lesson),
        counting=wording.COUNTING,
        data=data,
        asset=lambda name: Markup((templates.FOLDER / "explain" / name).read_text(encoding="utf-8")),
    )
