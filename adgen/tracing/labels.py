"""pandas objects that meet the parameters. They become arrays that remember their index, since pandas aligns on it."""

from collections.abc import Callable, Sequence

from adgen.ops.host import require
from adgen.tape import Value
from adgen.tracing import arrays, passive
from adgen.tracing.context import load, refusal
from adgen.tracing.held import Array, Held, Opaque, Slot


def of(held: Held) -> Value | None:
    if isinstance(held, Opaque) and passive.is_pandas(passive.example(held)):
        return load(passive.run("{}.index", held, is_accessor=True).slot)
    return held.labels if isinstance(held, Array) else None


def _require(template: str, message: str, *indexes: Value) -> None:
    verdict = arrays.value_of(passive.run(template, *(Opaque(Slot(index)) for index in indexes), is_accessor=True))
    if verdict.literal is False:
        raise refusal(message, "Convert them with .to_numpy().")
    require(verdict, ValueError, f"{message}; convert them with .to_numpy() and compile again")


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
