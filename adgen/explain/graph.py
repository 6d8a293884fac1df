"""The computation graph, laid out in layers from the parameters on the left to the result on the right."""

import itertools
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from statistics import fmean

from scipy.optimize import isotonic_regression

from adgen.explain.sequence import Step
from adgen.tape import Value
from adgen.tape.control import IF, carried

BOX = (58, 36)
_PITCH, _GAP, _MARGIN = 90, 9, 14
_MOST_NODES = 250
_MOST_BENDS = 4000


@dataclass
class Edge:
    source: Step
    target: Step
    path: str
    is_return: bool  # to the next trip of a loop


@dataclass
class Drawing:
    width: float
    height: float
    centres: dict[Step, tuple[float, float]]
    edges: list[Edge]
    is_whole: bool  # else it has one step for each line of the source


def _inputs(step: Step) -> Sequence[Value]:
    node = step.node
    assert node and step.value
    if step.kind in ("parameter", "operation"):
        return () if node.blocks else node.op.differentiable_inputs(node)
    if node.op is IF:
        return [block.results[node.outputs.index(step.value)] for block in node.blocks]
    start, _, result, _ = next(chain for chain in carried(node) if step.value in chain[1::2])
    return [start, result] if step.kind == "carried" else [result]


def _sources(steps: Sequence[Step]) -> tuple[dict[Step, list[Step]], bool]:
    terms = {step.value: step for step in steps if step.is_active}
    sources = {
        step: [terms[value] for value in dict.fromkeys(_inputs(step)) if value in terms] for step in terms.values()
    }
    if len(sources) <= _MOST_NODES:
        return sources, True
    last_of_line = {step.origin: step for step in sources if step.kind == "operation"}
    merged = {step: last_of_line[step.origin] if step.kind == "operation" else step for step in sources}
    coarse: dict[Step, list[Step]] = {step: [] for step in sources if merged[step] is step}
    for step, own in sources.items():
        known = coarse[merged[step]]
        known += [one for one in dict.fromkeys(map(merged.__getitem__, own)) if one not in (*known, merged[step])]
    return coarse, False


def drawing_of(steps: Sequence[Step]) -> Drawing | None:
    """Of the steps that carry a derivative, unless there are too many to take in."""
    sources, is_whole = _sources(steps)
    if not 0 < len(sources) <= _MOST_NODES:
        return None
    layer: dict[Hashable, int] = {}
    for step, own in sources.items():
        layer[step] = max((layer[one] + 1 for one in own if one.place < step.place), default=0)
    pairs = [(one, step) for step, own in sources.items() for one in own]
    onward = [(one, step) for one, step in pairs if one.place < step.place]
    anchored = {step for step in sources if step.kind == "parameter"}
    for one, step in onward:
        anchored |= {step} if one in anchored else set()
    for step in reversed(sources):  # what starts as a constant waits for its first reader
        if step not in anchored:
            layer[step] = min((layer[reader] - 1 for one, reader in onward if one is step), default=layer[step])
    # An edge that crosses layers has a bend in each, to pass between the boxes. Edges from one step share theirs.
    routes = {(a, b): [a, *((a, k) for k in range(layer[a] + 1, layer[b])), b] for a, b in onward}
    layer |= {bend: bend[1] for route in routes.values() for bend in route[1:-1]}  # type: ignore[index]
    if len(layer) > _MOST_BENDS:
        return None
    heights = _heights(layer, {link: None for route in routes.values() for link in itertools.pairwise(route)})
    top = min(heights.values()) - BOX[1] / 2 - _MARGIN
    at = {item: (_MARGIN + BOX[0] / 2 + _PITCH * layer[item], round(heights[item] - top, 1)) for item in layer}
    edges = [Edge(a, b, _through([at[item] for item in route]), False) for (a, b), route in routes.items()]
    floor = max(y for _, y in at.values()) + BOX[1] / 2 + 4
    for k, (a, b) in enumerate(pair for pair in pairs if pair not in routes):
        floor += 7
        edges.append(Edge(a, b, _underneath(at[a], at[b], floor, 5 + 4 * (k % 3)), True))
    width = max(x for x, _ in at.values()) + BOX[0] / 2 + _MARGIN
    return Drawing(width, floor + _MARGIN, {step: at[step] for step in sources}, edges, is_whole)


def _heights(layer: dict[Hashable, int], links: dict[tuple, None]) -> dict[Hashable, float]:
    """Sweep to and fro, moving each item towards the mean height of its neighbours in the layer just placed."""
    columns, left, right = defaultdict(list), defaultdict(list), defaultdict(list)
    for item, k in layer.items():
        columns[k].append(item)
    for a, b in links:
        right[a].append(b)
        left[b].append(a)
    heights = {item: float(k) for column in columns.values() for k, item in enumerate(column)}
    for sweep in range(7):
        neighbours = right if sweep % 2 else left
        for k in sorted(columns, reverse=bool(sweep % 2)):
            wishes = {item: fmean(heights[one] for one in neighbours[item] or [item]) for item in columns[k]}
            columns[k].sort(key=wishes.__getitem__)
            sizes = [BOX[1] if isinstance(item, Step) else 0 for item in columns[k]]
            offsets = list(
                itertools.accumulate(((a + b) / 2 + _GAP for a, b in itertools.pairwise(sizes)), initial=0.0)
            )
            # The nearest heights that keep their order and their distances.
            shifts = isotonic_regression([wishes[item] - offset for item, offset in zip(columns[k], offsets)]).x
            heights.update((item, float(shift + offset)) for item, shift, offset in zip(columns[k], shifts, offsets))
    return heights


def _through(points: list[tuple[float, float]]) -> str:
    half = BOX[0] / 2
    path = f"M{points[0][0] + half:g} {points[0][1]:g}"
    for k, ((x0, y0), (x1, y1)) in enumerate(itertools.pairwise(points), 2):
        is_last = k == len(points)
        start, end = x0 + (half if k == 2 else half / 2), x1 - (half if is_last else half / 2)
        middle = (start + end) / 2
        path += f"L{start:g} {y0:g}C{middle:g} {y0:g} {middle - 4 * is_last:g} {y1:g} {end:g} {y1:g}"
    return path


def _underneath(start: tuple[float, float], end: tuple[float, float], floor: float, clearance: int) -> str:
    (x0, y0), (x1, y1), half = start, end, BOX[0] / 2
    return f"M{x0 + half:g} {y0 + 10:g}h{clearance}V{floor:g}H{x1 - half - 10:g}V{y1 + 10:g}h10"
