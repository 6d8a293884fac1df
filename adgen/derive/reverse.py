"""Reverse mode: Smith's backward sweep (3.2), through loops and branches and with overwriting (3.3).

The forward sweep appends to a named list what a trip overwrites or pays much for. The backward sweep pops that,
computes the trip's other values again, and takes the trip's steps in reverse.
"""

from collections.abc import Callable, Iterable, Sequence

from adgen.derive import opaque
from adgen.derive.activity import active_values, discardable_values
from adgen.derive.storage import Key, Plan
from adgen.errors import Origin
from adgen.ops import lists
from adgen.ops.host import PRIMITIVE
from adgen.ops.lists import zeros_like
from adgen.tape import INT, Block, Contribution, Maybe, Node, Type, Value, control, current, literal
from adgen.tape.control import BOUNDS, IF, LOOP, carried
from adgen.tape.rewriter import Rewriter

RECALLED = Origin("", 0, "What the forward sweep had here")
Bars = dict[Value, Value]


def _stored_type(key: Key) -> Type:
    if isinstance(key, Node):
        return INT
    return key.type.item.with_shape((1, *key.type.item.shape)) if key.type.item else key.type


class Sweeps(Rewriter):
    """As a Rewriter, it is the forward sweep. `copies` always has the values of the path or trip at hand."""

    def __init__(self, block: Block, inputs: Sequence[Value], outputs: Sequence[Value], tails: Sequence[Node] = ()):
        super().__init__()
        self.active = active_values(block, inputs, outputs)
        self.discardable = discardable_values(block, self.active, outputs, tails)
        self.plan = Plan(block, self.active)
        self.stores: dict[Key, Value] = {}
        self.trips: dict[Node, Value] = {}
        self.depth = 0  # of swept loops and branches

    def _push(self, key: Key, value: Value) -> None:
        item = lists.LIST_TO_ARRAY(value, joined=False) if value.type.item else value
        self.stores[key] = lists.APPEND(self.stores[key], item)

    def _pop(self, key: Key) -> Value:
        self.stores[key], item = lists.POP.all(self.stores[key])
        return lists.ARRAY_TO_LIST(item) if isinstance(key, Value) and key.type.item else item

    def _threading(self, keys: list[Key], stores: Sequence[Value]) -> None:
        for key, store in zip(keys, stores, strict=True):
            name = "trips" if isinstance(key, Node) else key.name or _name_for(key)
            self.stores[key] = store.suggest(f"{name}_history")

    def node(self, node: Node) -> None:
        if self.plan.is_swept(node):
            keys = self.plan.keys(node)
            if not self.depth:
                self._threading(keys, [lists.empty_list(_stored_type(key)) for key in keys])
            self.depth += 1
            outputs = (self._record_loop if node.op is LOOP else self._record_branch)(node, keys)
            self.depth -= 1
            self.bind(node.outputs, outputs[: len(node.outputs)])
            self._threading(keys, outputs[len(outputs) - len(keys) :])
            if self.depth and node in self.trips:
                self._push(node, self.trips[node])
        else:
            # Nothing is stored inside a loop or a branch that has no derivative.
            Rewriter(self.copies).node(node)
        if self.depth and self.plan.is_stored(node):
            for output in node.outputs:
                self._push(output, self.copies[output])

    def _record_branch(self, node: Node, keys: list[Key]) -> list[Value]:
        before = dict(self.stores)

        def side(block: Block) -> list[Value]:
            self.stores = dict(before)
            return [*self.block(block), *(self.stores[key] for key in keys)]

        return control.branch(self.new(node.inputs)[0], lambda: side(node.blocks[0]), lambda: side(node.blocks[1]))

    def _record_loop(self, node: Node, keys: list[Key]) -> list[Value]:
        block, inputs, count = node.blocks[0], self.new(node.inputs), len(node.outputs)
        counters = [literal(0)] if node.attrs["guarded"] else []

        def body(index: Value, values: list[Value]) -> list[Value]:
            self.bind(block.params, [index, *values[:count]])
            self._threading(keys, values[count + len(counters) :])
            for param in self.plan.stored_params(node):
                self._push(param, self.copies[param])
            results = self.block(block)
            counted = [counter.suggest("trips") + 1 for counter in values[count : count + len(counters)]]
            return [*results, *counted, *(self.stores[key] for key in keys)]

        initial = [*inputs[BOUNDS:], *counters, *(self.stores[key] for key in keys)]
        outputs = control.loop(inputs[:BOUNDS], initial, body, **node.attrs)
        if counters:
            self.trips[node] = outputs[count]
        return outputs

    def _recall(self, block: Block) -> None:
        """The values of one trip or path."""
        builder, copier = current(), Recaller(self.copies, self.plan.settled)
        for node in block.nodes:
            builder.origin, builder.backward = RECALLED, True
            if self.plan.is_stored(node):
                self.bind(node.outputs, [self._pop(output) for output in node.outputs])
                if node in self.trips:
                    self.trips[node] = self._pop(node).suggest("trips")
            elif node.outputs:
                copier.node(node)

    def add(self, bars: Bars, value: Value, term: Contribution) -> None:
        if term is not None and value in self.active:
            so_far = bars.get(value)
            bars[value] = term(so_far) if callable(term) else lists.add(so_far, term) if so_far else term
            if so_far or callable(term):
                _as_bar(bars[value], value)

    def full_bar(self, bars: Bars, value: Value) -> Value:
        return _as_bar(bars.get(value) or zeros_like(self.new([value])[0]), value)

    def backward(self, nodes: Sequence[Node], bars: Bars) -> None:
        builder = current()
        for node in reversed(nodes):
            builder.origin, builder.backward = node.origin, True
            if self.plan.is_swept(node):
                if any(output in bars for output in node.outputs):
                    self.depth += 1
                    (self._sweep_loop if node.op is LOOP else self._sweep_branch)(node, bars)
                    self.depth -= 1
            elif any(output in bars for output in node.outputs):
                self._sweep_step(node, bars)

    def _sweep_step(self, node: Node, bars: Bars) -> None:
        sources = node.op.differentiable_inputs(node)
        wanted = [value in self.active and value in sources for value in node.inputs]
        if not any(wanted):
            return
        own = [_as_bar(bars.pop(output), output) if output in bars else None for output in node.outputs]
        step = self.mirror(node)
        terms: Sequence[Contribution]
        if node.op is PRIMITIVE:
            terms = opaque.adjoint(step, own[0], wanted, pull_back)  # type: ignore[arg-type]
        elif expansion := opaque.expansion(step):
            terms = pull_back(expansion, step.inputs, own, wanted)
        else:
            terms = node.op.adjoint(step, own, wanted, node.outputs[0] in self.discardable)
        for value, term, want in zip(node.inputs, terms, wanted):
            self.add(bars, value, term if want else None)

    def _outer_values(self, node: Node) -> list[Value]:
        free = (value for block in node.blocks for value in block.free_values())
        return [value for value in dict.fromkeys(free) if value in self.active]

    def _sweep_branch(self, node: Node, bars: Bars) -> None:
        keys, outer, before = self.plan.keys(node), self._outer_values(node), dict(self.stores)
        own = [bars.pop(output, None) for output in node.outputs]

        def side(block: Block) -> list[Value]:
            self.stores, inner = dict(before), dict(bars)
            self._recall(block)
            for result, bar in zip(block.results, own):
                self.add(inner, result, bar)
            self.backward(block.nodes, inner)
            return [*(self.full_bar(inner, value) for value in outer), *(self.stores[key] for key in keys)]

        outputs = control.branch(self.new(node.inputs)[0], lambda: side(node.blocks[0]), lambda: side(node.blocks[1]))
        bars.update((value, _as_bar(bar, value)) for value, bar in zip(outer, outputs))
        self._threading(keys, outputs[len(outer) :])

    def _sweep_loop(self, node: Node, bars: Bars) -> None:
        block, keys, outer = node.blocks[0], self.plan.keys(node), self._outer_values(node)
        chains = [chain for chain in carried(node) if chain[1] in self.active]
        count = len(chains) + len(outer)

        def body(index: Value, values: list[Value]) -> list[Value]:
            builder = current()
            builder.origin = RECALLED
            self._threading(keys, values[count:])
            if not node.attrs["guarded"]:
                self.bind(block.params[:1], [index])
            params = self.plan.stored_params(node)
            self.bind(params, [self._pop(param) for param in params])
            self._recall(block)
            inner = {value: _as_bar(bar, value) for value, bar in zip(outer, values[len(chains) : count])}
            for (_, param, result, _), bar in zip(chains, values):
                self.add(inner, result, _as_bar(bar, param))
            self.backward(block.nodes, inner)
            ends = [self.full_bar(inner, value) for value in (*(chain[1] for chain in chains), *outer)]
            return [*ends, *(self.stores[key] for key in keys)]

        initial = [self.full_bar(bars, value) for value in (*(chain[3] for chain in chains), *outer)]
        bounds = [0, self.trips[node], 1] if node.attrs["guarded"] else self.new(node.inputs[:BOUNDS])
        backwards = not node.attrs["guarded"] and not node.attrs["reverse"]
        outputs = control.loop(bounds, [*initial, *(self.stores[key] for key in keys)], body, reverse=backwards)
        bars.update(zip(outer, outputs[len(chains) :]))
        self._threading(keys, outputs[count:])
        for (start, *_), bar in zip(chains, outputs):
            self.add(bars, start, bar)


class Recaller(Rewriter):
    """Computes values again, without the checks that they have passed once."""

    def __init__(self, copies: dict[Value, Value], settled: dict[Node, Value]) -> None:
        super().__init__(copies)
        self.settled = settled

    def nodes(self, nodes: Iterable[Node]) -> None:
        for node in nodes:
            if node.outputs:
                self.node(node)

    def probe(self, node: Node) -> Sequence[Value]:
        return Rewriter(self.copies).probe(node)  # here the checks give the result

    def step(self, node: Node) -> Sequence[Value]:
        if node in self.settled:
            return node.op.all(*self.new([self.settled[node], *node.inputs[1:]]), **node.attrs)
        return super().step(node)


def _as_bar(bar: Value, value: Value) -> Value:
    return bar.suggest(value.name and f"{value.name}_bar").descend(value, "_bar")


def _name_for(value: Value) -> str:
    source = value.node.inputs[0] if value.node and value.node.inputs else value
    index = value.node.inputs[-1] if value.node and value.made_by("getitem") else source
    part = (
        index.name or str(index.literal) if index is not source and (index.name or index.literal in range(99)) else None
    )
    return "_".join(filter(None, [source.name or "value", part]))


def pull_back(block: Block, arguments: Sequence[Value], bars: Sequence[Maybe], wanted: Sequence[bool]) -> list[Maybe]:
    """Record a block here with its backward sweep, and return the adjoints of its parameters."""
    builder = current()
    context = builder.origin, builder.backward
    sweeps = Sweeps(block, [param for param, want in zip(block.params, wanted) if want], block.results)
    sweeps.bind(block.params, arguments)
    sweeps.block(block)
    found: Bars = {}
    for result, bar in zip(block.results, bars):
        sweeps.add(found, result, bar)
    sweeps.backward(block.nodes, found)
    builder.origin, builder.backward = context
    return [found.get(param) for param in block.params]


def _tail(nodes: Sequence[Node], result: Value) -> Node | None:
    """The branch at the end of a block, if its result comes straight from there."""
    last = nodes[-1] if nodes else None
    return last if last and last.op is IF and result in last.outputs else None


def _tails(block: Block, result: Value) -> list[Node]:
    if not (tail := _tail(block.nodes, result)):
        return []
    position = tail.outputs.index(result)
    return [tail, *(node for inner in tail.blocks for node in _tails(inner, inner.results[position]))]


def gradient(
    block: Block, arguments: Sequence[Value], seed: Callable[[Value], Value], finish: Callable[[list[Value]], Value]
) -> list[Value]:
    """The value of a function's block, and `finish` of the adjoints of its inputs, which are its other results.

    Each path to a return gets a backward sweep of its own, so an early return costs nothing.
    """
    result, *inputs = block.results
    sweeps = Sweeps(block, inputs, [result], _tails(block, result))
    sweeps.bind(block.params, arguments)

    def path(nodes: list[Node], result: Value, earlier: list[Node]) -> list[Value]:
        if tail := _tail(nodes, result):
            sweeps.nodes(nodes[:-1])
            position, stores = tail.outputs.index(result), dict(sweeps.stores)

            def side(inner: Block) -> list[Value]:
                sweeps.stores = dict(stores)
                return path(inner.nodes, inner.results[position], [*earlier, *nodes[:-1]])

            current().origin = tail.origin
            return control.branch(
                sweeps.new(tail.inputs)[0], lambda: side(tail.blocks[0]), lambda: side(tail.blocks[1])
            )
        sweeps.nodes(nodes)
        (value,) = sweeps.new([result])
        bars: Bars = {}
        if result not in sweeps.active:
            return [value, finish([zeros_like(wrt) for wrt in sweeps.new(inputs)])]
        value.suggest("result")
        current().backward = True
        sweeps.add(bars, result, seed(value))
        sweeps.backward([*earlier, *nodes], bars)
        return [value, finish([sweeps.full_bar(bars, wrt) for wrt in inputs])]

    return path(block.nodes, result, [])
