"""What composites can say beyond plain NumPy. These run in the tracer only."""

from typing import Any

from adgen.ops.shaping import CONSTANT
from adgen.tape import REGISTRY, literal
from adgen.tracing import activity, arrays, outside
from adgen.tracing.context import refusal
from adgen.tracing.library import native


@native()
def operation(name: Any, *inputs: Any, **attrs: Any) -> Any:
    """An operation of the tape, by name. Its result is a tuple if it has several outputs."""
    constants = {key: arrays.constant(attr) for key, attr in attrs.items()}
    outputs = tuple(map(arrays.hold, REGISTRY[name].all(*map(arrays.value_of, inputs), **constants)))
    return outputs[0] if len(outputs) == 1 else outputs


@native(takes_data=True)
def constant(option: Any, what: Any = "this option") -> Any:
    """An option as a constant; one from the data is fixed at the example's value and checked at each call."""
    return outside.wrap(arrays.constant(option, what), is_shared=False)


@native()
def is_constant(thing: Any) -> Any:
    """Whether a number, such as a size, is known while tracing."""
    return literal(bool(getattr(thing, "is_literal", False)))


@native(takes_data=True)
def is_varied(thing: Any) -> Any:
    """Whether it depends on the parameters."""
    return literal(activity.is_varied(thing))


@native()
def unsupported(what: Any) -> Any:
    """Refuse. On data alone, the library's own function is called instead."""
    raise refusal(f"adgen cannot differentiate {what}")


@native()
def without_derivative(number: Any) -> Any:
    """For a shift or a scale that cancels in the result."""
    return arrays.hold(CONSTANT(arrays.value_of(number)))


@native()
def may_be_view(result: Any, source: Any) -> Any:
    """A result that NumPy may return as a view of the source: after a write to one, the other cannot be read."""
    return arrays.may_share(arrays.value_of(result), source)
