"""A lesson as plain text."""

import itertools
from collections.abc import Iterator

from adgen.explain import wording
from adgen.explain.lesson import Lesson
from adgen.explain.numbers import Path, Visit
from adgen.explain.sequence import TERM, Step
from adgen.explain.wording import digits, subscript
from adgen.reporting import WIDTH, columns, paragraph
from adgen.text import one_line

_MOST_LISTED = 12


def text_of(lesson: Lesson) -> str:
    backward = "the sum of the results" if lesson.is_vector else "the result"
    header = ["computed", "mode", "operations", "times the value's", "stored values"]
    parts = [
        _heading(f"{lesson.name} in {lesson.source.name}"),
        _outcome(lesson),
        *(paragraph(f"Note: {notice}") for notice in lesson.notices),
        _heading("The characterizing sequence"),
        paragraph("Each step is one operation on earlier steps and the data. A loop shows its body once."),
        "\n".join(_sequence(lesson.steps)),
        _heading("Both sweeps at this point"),
        paragraph(
            "The forward sweep goes down the table. It gives each step a triple: its value f, and its gradient f_G and "
            "Hessian f_H with respect to the parameters, with a line for each parameter. The backward sweep goes up. "
            f"It gives each step its adjoint: the derivative of {backward} with respect to that step. Steps without "
            "them need no derivative. A long array is shown by one entry."
        ),
        _table(lesson),
        _heading("What each mode costs"),
        columns([header, *wording.cost_rows(lesson)], (0, 1)),
        paragraph(wording.verdict(lesson)),
        paragraph(wording.COUNTING),
    ]
    lines = "\n\n".join(parts).replace(TERM, "f").split("\n")
    return "\n".join(map(one_line, lines))


def _heading(title: str) -> str:
    return f"{title}\n{'-' * len(title)}"


def _shortened(text: str, width: int) -> str:
    return text if len(text) <= width else text[: width - 3] + "..."


def _outcome(lesson: Lesson) -> str:
    numbers = lesson.numbers
    rows = [["parameter", "at", "gradient of the sum" if lesson.is_vector else "gradient"]]
    listed = itertools.islice(zip(lesson.parameters.items(), numbers.gradient), _MOST_LISTED)
    rows += [[name, digits(value), digits(slope)] for (name, value), slope in listed]
    rest = [f"and {len(lesson.parameters) - _MOST_LISTED:,} more"] * (len(lesson.parameters) > _MOST_LISTED)
    what = f"The {numbers.value.size:,} values sum to" if lesson.is_vector else "The value is"
    return "\n".join([f"{what} {digits(float(numbers.value.sum()))}.", "", columns(rows), *rest])


def _sequence(steps: list[Step]) -> Iterator[str]:
    origin = None
    for step in steps:
        indent = "    " * step.depth
        is_quoted = step.kind in ("parameter", "operation", "loop", "if") and step.origin != origin
        if is_quoted and (origin := step.origin) and not origin.text.startswith("def "):
            place = (
                f"line {origin.line}"
                if origin.file == getattr(steps[0].origin, "file", None)
                else f"{origin.file}:{origin.line}"
            )
            yield _shortened(f"{indent}# {place}: {origin.text}", WIDTH)
        line = indent + (f"{step.label} = {step.formula}" if step.number else step.formula)
        yield f"{line.ljust(44)}  ({step.name})" if step.name else line


def _table(lesson: Lesson) -> str:
    """Each step on the first trip that reaches it."""
    numbers, first = lesson.numbers, dict[int, Visit]()
    for (place, _), visit in numbers.visits.items():
        first.setdefault(place, visit)
    count, orders = numbers.directions, len(numbers.forward)
    hessian = ["f_H", *[""] * (count - 1)] * (orders > 1)
    rows = [["step", "", "f", *["f_G"] * (orders > 0), *hessian, "adjoint"]]
    remarks: dict[int, str] = {}
    path: Path = ()
    for step in lesson.steps:
        if step.number and (seen := first.get(step.place)):
            if seen.path != path:
                path, remarks[len(rows)] = seen.path, _trip_text(lesson, seen)
            rows += _rows(seen, count, orders)
    lines = columns(rows, (0, 1)).split("\n")
    lines = [line for k, row in enumerate(lines) for line in ([f"-- {remarks[k]}", row] if k in remarks else [row])]
    if missing := [step for step in lesson.steps if step.number and step.place not in first]:
        where = " on the first and last trips" * any(step.loops for step in missing)
        lines.append(paragraph(f"Not reached{where}: {', '.join(step.label for step in missing)}."))
    return "\n".join(lines)


def _trip_text(lesson: Lesson, visit: Visit) -> str:
    counts = [lesson.numbers.trips[loop, visit.path[:k]] for k, loop in enumerate(visit.step.loops)]
    return (
        ", within it ".join(f"trip {trip + 1:,} of {count:,}" for trip, count in zip(visit.path, counts))
        or "after the loop"
    )


def _rows(visit: Visit, count: int, orders: int) -> Iterator[list[str]]:
    step, width = visit.step, (orders > 0) + count * (orders > 1)
    name = _shortened(step.name or step.formula * (step.kind == "parameter"), 18)
    if not visit.value:
        yield [step.label, name, visit.extent, *[""] * width, ""]
    for index, value in visit.value.items():
        own = [step.label + subscript(index), name, digits(value)]
        if not step.is_active:
            yield [*own, *[""] * width, ""]
            continue
        gradient, hessian = visit.gradient.get(index, [0] * count), visit.hessian.get(index, [[0] * count] * count)
        for k in range(max(count, 1)):
            derivatives = [gradient[k], *hessian[k]][:width] if count else []
            adjoint = "" if k else digits(visit.adjoint.get(index, 0))
            yield [*([""] * 3 if k else own), *map(digits, derivatives), adjoint]
