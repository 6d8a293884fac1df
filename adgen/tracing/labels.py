"""pandas objects that meet the parameters. They become arrays that remember their index, since pandas aligns on it."""

import sys
from collections.abc import Callable, Sequence

import numpy as np

from adgen.ops.host import require
from adgen.ops.indexing import getitem
from adgen.ops.joining import CONCATENATE, STACK
from adgen.tape import Value
from adgen.tape.control import as_kind
from adgen.tracing import arrays, attributes, calls, dicts, passive
from adgen.tracing.activity import is_varied
from adgen.tracing.context import load, overwrite, peek, refusal, tracer
from adgen.tracing.held import Array, Held, Instance, Opaque, Slot, TracedList
from adgen.tracing.sources import is_ours

UNKNOWN = "untracked columns"  # the one label of an index that adgen does not know


def of(held: Held) -> Value | None:
    if isinstance(held, Opaque) and passive.is_pandas(passive.example(held)):
        return load(passive.run("{}.index", held, is_accessor=True).slot)
    return held.labels if isinstance(held, Array) else None


def _require(template: str, message: str, *indexes: Value) -> None:
    verdict = arrays.value_of(passive.run(template, *(Opaque(Slot(index)) for index in indexes), is_accessor=True))
    if verdict.literal is False:
        raise refusal(message, "Convert them with .to_numpy().")
    require(verdict, ValueError, f"{message}; convert them with .to_numpy() and compile again")


def _is_unknown(index: Value) -> bool:
    example = tracer().examples.any_of(index)
    return len(example) == 1 and str(example[0]).startswith(UNKNOWN)


def require_known(held: Held) -> None:
    """Before a look-up by label."""
    if (index := of(held)) and (arrays.value_of(held).rank != 1 or _is_unknown(index)):
        raise refusal("adgen does not track the names of these columns", "Use .to_numpy().")


def _can_align(*indexes: Value) -> bool:
    """Whether the example's indexes differ, and both are the true ones."""
    first, second = map(tracer().examples.any_of, indexes)
    return not first.equals(second) and not any(map(_is_unknown, indexes))


def common(operands: Sequence[Held]) -> Value | None:
    """The index of an elementwise result."""
    labelled = [(index, operand) for operand in operands if (index := of(operand))]
    if len({arrays.value_of(operand).rank for _, operand in labelled}) > 1:
        raise refusal("pandas aligns a Series with the columns of a DataFrame", "Convert them with .to_numpy().")
    tables = [operand for _, operand in labelled if arrays.value_of(operand).rank > 1]
    if len(tables) > 1:
        raise refusal("pandas aligns the columns of two DataFrames", "Convert them with .to_numpy().")
    for index, _ in labelled[1:]:
        if index is not labelled[0][0]:
            _require("{}.equals({})", "pandas objects with different indexes are combined", labelled[0][0], index)
    return labelled[0][0] if labelled else None


def aligned(a: Held, b: Held) -> tuple[Held, Held]:
    """Two Series on their joint index, with NaN where one has no entry, if the example's indexes differ."""
    first, second = of(a), of(b)
    if not first or not second or first is second or arrays.value_of(a).rank + arrays.value_of(b).rank > 2:
        return a, b
    if not _can_align(first, second):
        return a, b
    series, indexes = sys.modules["pandas"].Series, (Opaque(Slot(first)), Opaque(Slot(second)))
    both = passive.run("{0}(range(len({1})), {1}).align({0}(range(len({2})), {2}), fill_value=-1)", series, *indexes)
    joint = load(passive.run("{}[0].index", both).slot)

    def gathered(side: int, held: Held) -> Held:
        padded = CONCATENATE(as_kind(arrays.value_of(held), "float"), STACK(float("nan")), axis=0)
        positions = arrays.value_of(passive.run(f"{{}}[{side}].to_numpy(dtype=int)", both))
        return arrays.hold(getitem(padded, [positions]), joint)

    return gathered(0, a), gathered(1, b)


def conformed(held: Held, like: Held) -> Held:
    """A Series on the index of another, with NaN where it has no entry, if the example's indexes differ."""
    own, wanted = (of(held), of(like)) if of(like) else (None, None)
    if not own or not wanted or own is wanted or arrays.value_of(held).rank + arrays.value_of(like).rank > 2:
        return held
    if not _can_align(own, wanted):
        return held
    positions = arrays.value_of(passive.run("{}.get_indexer({})", Opaque(Slot(own)), Opaque(Slot(wanted))))
    padded = CONCATENATE(as_kind(arrays.value_of(held), "float"), STACK(float("nan")), axis=0)
    return arrays.hold(getitem(padded, [positions]), wanted)


def positions_of(held: Held, key: Held) -> Held:
    """Where series.loc[key] is."""
    series, index = sys.modules["pandas"].Series, Opaque(Slot(of(held)))
    require_known(held)
    return arrays.as_array(passive.run("{0}(range(len({1})), {1}).loc[{2}]", series, index, key))


def is_text(key: Held) -> bool:
    """Whether a subscript consists of labels that cannot be positions or a mask."""
    if isinstance(key, TracedList) and isinstance(items := load(key.slot), tuple):
        return any(map(is_text, items))
    if isinstance(key, Opaque):
        return all(isinstance(label, str) for label in np.ravel(passive.example(key)))
    return isinstance(key, str)


def is_table(held: Held) -> bool:
    """Whether it is a DataFrame with columns that depend on the parameters."""
    return isinstance(held, Instance) and hasattr(held.type, "_set_attribute")


def is_frame(held: Held) -> bool:
    if isinstance(held, Instance):
        return is_ours(held.type) and held.type.__name__ == "Table"
    return isinstance(held, Opaque) and passive.is_pandas(thing := passive.example(held)) and thing.ndim == 2


def as_table(held: Opaque) -> Held:
    from adgen.tracing.library.tables import Table

    return calls.call(Table, (Opaque(Slot(load(held.slot))), dicts.new_dict({})), {})


def set_column(held: Opaque, key: Held, column: Held, through_loc: bool = False) -> None:
    """The frame changes, but the columns that were taken from it do not."""
    table = as_table(held)
    attributes.set_item(attributes.attribute(table, "loc") if through_loc else table, key, column)
    for alias in list(held.slot.aliases):
        content = peek(alias)
        is_object = isinstance(content, Value) and content.kind == "object"
        if not is_object or getattr(passive.example(Opaque(alias)), "ndim", None) == 1:
            held.slot.aliases.remove(alias)
    overwrite(held.slot, table if is_varied(column) else load(attributes.attribute(table, "_data").slot))


def product(multiply: Callable[[Value, Value], Value], a: Held, b: Held) -> Held:
    left, right = arrays.value_of(a), arrays.value_of(b)
    if of(a) and of(b):
        if left.rank > 1:
            raise refusal("pandas aligns the operands of this product", "Convert one with .to_numpy().")
        _require("{}.equals({})", "pandas objects with different indexes are multiplied", of(a), of(b))  # type: ignore[arg-type]
    return arrays.hold(multiply(left, right), of(a) if left.rank > 1 else None)


def get_item(held: Held, index: Held) -> Held:
    """series[index], which goes by label unless the index is a mask or a slice."""
    own = of(held)
    assert own
    if arrays.value_of(held).rank != 1:
        raise refusal("adgen cannot pick columns of a DataFrame that depends on the parameters", "Use .to_numpy().")
    if isinstance(index, str):
        return arrays.get_item(held, passive.run("{}.get_loc({})", Opaque(Slot(own)), index, is_accessor=True))
    if is_text(index):
        return by_position(held, positions_of(held, index))
    if not isinstance(index, slice) and arrays.value_of(index).kind == "bool":
        common([held, index])
    elif not isinstance(index, slice):
        _require("{0}.equals({0}.__class__(range(len({0}))))", "a Series is indexed by label", own)
    return by_position(held, index)


def by_position(held: Held, index: Held) -> Held:
    part = arrays.get_item(held, index)
    if not isinstance(part, Array):
        return part
    rows = index[0] if isinstance(index, tuple) else index
    if isinstance(rows, Value):
        raise refusal("adgen cannot take a row of a DataFrame that depends on the parameters", "Use .to_numpy().")
    positions = rows if isinstance(rows, slice) else arrays.as_array(rows)
    return Array(part.slot, part.path, load(passive.run("{}[{}]", Opaque(Slot(of(held))), positions).slot))
