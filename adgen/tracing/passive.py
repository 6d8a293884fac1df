"""Data-only code, carried into the module as written. The example shows what it returns and what it changes.

Nothing here asks whether the code touches the parameters: `audit` refuses it later if a derivative must pass through.
"""

from __future__ import annotations

import copy
import pickle
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from adgen.errors import AdgenError
from adgen.ops.host import CONFORM, PYTHON, VOLATILE, require
from adgen.tape import OBJECT, TypeMismatch, Value
from adgen.tracing import arrays, outside, spelling
from adgen.tracing.context import Restart, load, notice, overwrite, refusal, tracer
from adgen.tracing.examples import TRIALS, run_source
from adgen.tracing.held import Array, Held, Instance, Opaque, Slot, TracedDict, TracedList

# They change their object, even where the example happens to be left as it was.
MUTATORS = frozenset(
    "add append appendleft clear discard extend fill insert partition pop popitem popleft put remove resize reverse "
    "setdefault shuffle sort update".split()
)
# Their results are real for some inputs and complex for others, or have no fixed rank or size.
_UNSTEADY = re.compile(
    r"\b(eig|eigvals|roots|polyroots|sqrtm|logm|squeeze|real_if_close|load\w*|genfromtxt|fromfile)\("
)


def example(held: Opaque) -> Any:
    source = load(held.slot)  # what this raises is no failure of the user's line
    try:
        return tracer().examples.any_of(source)
    except Exception as error:
        raise _failure(error) from None


def describe(held: Held) -> str:
    if isinstance(held, Opaque | Instance):
        return f"a {(held.type if isinstance(held, Instance) else type(example(held))).__name__}"
    if isinstance(held, Value | Array | TracedList | TracedDict):
        return {Value: "a number", Array: "an array", TracedList: "a list", TracedDict: "a dict"}[type(held)]
    return "None" if held is None else f"a {type(held).__name__.lower()}"


def is_pandas(thing: Any) -> bool:
    return type(thing).__module__.startswith("pandas") and type(thing).__name__ in ("Series", "DataFrame")


def _failure(error: Exception) -> AdgenError:
    return refusal(
        f"this line fails on the example with {type(error).__name__}: {error}",
        "adgen runs code that it does not differentiate to learn its types. Give an example on which this line works.",
    )


def _label(value: Value) -> str:
    """How an error of the generated module calls a value."""
    origin = value.node and value.node.origin
    return value.name or (f"a value in line {origin.line}" if origin else "a value")


def _exactness(numbers: Any) -> dict[str, bool]:
    """Long identifiers and time stamps must stay integers."""
    is_long = np.asarray(numbers).dtype.kind in "iu" and np.any(np.abs(np.asarray(numbers, dtype=float)) > 2**50)
    return {"exact": True} if is_long else {}


def as_numbers(held: Opaque) -> Value:
    thing, source = example(held), load(held.slot)
    try:
        is_special = isinstance(thing, np.matrix | np.ma.MaskedArray)
        type = None if is_special else outside.type_of(np.asarray(thing))
        if not type and is_pandas(thing):
            type = outside.type_of(np.asarray(thing, dtype=float))
    except (TypeError, ValueError):
        type = None
    if not type:
        raise TypeMismatch(f"an array of real numbers is needed here, not {describe(held)}")
    if source.made_by("frozen"):
        return arrays.value_of(outside.wrap(np.asarray(thing, dtype=type.kind), source.name or held.slot.name))
    return CONFORM(source, kind=type.kind, hints=type.shape, label=_label(source), **_exactness(np.asarray(thing)))


def keep_as_object(value: Held) -> None:
    """The function asks what type a part of its data has. So it may have another than in the example."""
    source = value.node.inputs[0].node if isinstance(value, Value) and value.node and value.made_by("conform") else None
    if source and source.op is PYTHON and not value.node.attrs.get("certain"):
        if (site := (source.origin, source.attrs["source"])) not in tracer().hints.mixed:
            tracer().hints.mixed.add(site)
            raise Restart


def pinned(held: Opaque, what: str) -> Any:
    """A string or another option from the data, which the module is then specialised to."""
    thing = example(held)
    if not isinstance(thing, str | tuple | None) or tracer().changes_in_loop(load(held.slot)):
        raise refusal(f"{what} must be a constant", "Write it in the source.")
    message = f"this module was generated for {what} = {thing!r}; compile it again with these arguments"
    same = run("{} == " + repr(thing).replace("{", "{{").replace("}", "}}"), held)
    require(arrays.value_of(same), ValueError, message)
    notice(f"the module is for {what} = {thing!r} only, and checks that")
    return thing


def adopt(value: Value, thing: Any, is_certain: bool = False, is_fixed: bool = False) -> Held:
    """What to hold for an object on the tape, whose example is `thing`."""
    if not (type := outside.type_of(thing)):
        return Opaque(Slot(value))
    attrs: dict[str, Any] = {"label": _label(value), **_exactness(thing)}
    if is_certain and np.asarray(thing).dtype == np.dtype(type.kind):
        attrs |= {"certain": True, "fixed": type.shape if is_fixed else None}
    return arrays.hold(CONFORM(value, kind=type.kind, hints=type.shape, **attrs))


def _fingerprint(thing: Any) -> bytes | None:
    try:
        return pickle.dumps(np.ascontiguousarray(thing) if type(thing) is np.ndarray else thing)
    except Exception:
        return None


def _copies(things: Sequence[Any]) -> list[Any]:
    return [copy.deepcopy(thing) if _fingerprint(thing) is not None else thing for thing in things]


class Trial:
    """One piece of source, run on the example. `results` has one entry for an expression."""

    def __init__(self, source: str, spelled: spelling.Spelling, count: int, is_pure: bool) -> None:
        self.source, self.names, self.count = source, tuple(spelled.names), count
        for self.trial in TRIALS:  # noqa: B020
            try:
                self.inputs = [tracer().examples.of(value, self.trial) for value in spelled.inputs]
                used = self.inputs if is_pure else _copies(self.inputs)
                before = [] if is_pure else list(map(_fingerprint, used))
                self.results = self._run(used)
                break
            except Exception as error:
                if self.trial == TRIALS[-1] or not tracer().in_loop:
                    raise _failure(error) from None
        self.changed = {k for k, (old, new) in enumerate(zip(before, used)) if old != _fingerprint(new)}
        again = self._run(_copies(self.inputs) if self.changed else used)
        self.is_repeatable = is_pure or list(map(_fingerprint, again)) == list(map(_fingerprint, self.results))
        self.is_view = any(map(_shares_memory, again, self.results))

    def _run(self, inputs: list[Any]) -> list[Any]:
        result = run_source(self.source, inputs, self.names)
        return [result[f"_r{k}"] for k in range(self.count)] if "_r0" in self.source or not self.count else [result]


def _shares_memory(a: Any, b: Any) -> bool:
    if isinstance(a, np.ndarray) or is_pandas(a):
        return bool(np.may_share_memory(a, b))
    if hasattr(type(a), "tocsr") and isinstance(getattr(a, "data", None), np.ndarray):  # a sparse matrix
        return _shares_memory(a.data, b.data)
    return a is b and not isinstance(a, bool | int | float | str | np.generic | None)


def run(template: str, *operands: Held, is_accessor: bool = False) -> Held:
    """An operator, a subscript or an attribute, which changes nothing."""
    spelled = spelling.Spelling()
    return expression(template.format(*map(spelled.of, operands)), spelled, is_pure=True, is_accessor=is_accessor)


def call(function: Held, args: tuple, kwargs: dict[str, Held], method: str | None = None) -> Held:
    spelled = spelling.Spelling()
    callee = spelled.of(function) + (f".{method}" if method else "")
    changed = [function] if method and (method in MUTATORS or "inplace" in kwargs) else []
    changed += [kwargs["out"]] if "out" in kwargs else list(args[:1]) if callee.endswith(("shuffle", "put")) else []
    source = f"{callee}({spelled.arguments(args, kwargs)})"
    result = expression(source, spelled, changed)
    if spelled.copies_containers and (result is None or re.match(r"heapq\.|bisect\.insort", callee)):
        raise refusal(f"adgen cannot follow how {callee} changes a list or a dict")
    return result


def expression(
    source: str,
    spelled: spelling.Spelling,
    changed: Sequence[Held] = (),
    is_pure: bool = False,
    is_accessor: bool = False,
) -> Held:
    def complete(text: str) -> str:
        return "\n".join([*spelled.prelude, f"_r0 = {text}"]) if spelled.prelude else text

    trial = Trial(complete(source), spelled, 1, is_pure)
    if isinstance(trial.results[0], Iterator):
        # An iterator is used up by reading, which no other value on the tape is.
        source = f"list({source})"
        trial = Trial(complete(source), spelled, 1, is_pure)
    writes = _written(trial, spelled, changed)
    kinds = {value.kind for value in spelled.inputs}
    if not writes and trial.is_repeatable and "object" in kinds and all(map(_is_constant, spelled.inputs)):
        name = next((holder.slot.name for holder in spelled.holders if isinstance(holder, Opaque)), None)
        return outside.wrap(trial.results[0], None if np.isscalar(trial.results[0]) else name, trial.is_view)
    if writes and not spelled.prelude:
        trial.source = f"_r0 = {source}"
    is_steady = not _UNSTEADY.search(source)
    is_certain = is_steady and "object" not in kinds and bool(re.match(r"(np|special|linalg|signal|stats)\.", source))
    (value,) = record(trial, spelled, writes, is_accessor)
    if trial.results[0] is None and writes:
        return None
    if (not is_steady and re.search(r"eig|roots|sqrtm|logm", source)) or (
        tracer().origin,
        source,
    ) in tracer().hints.mixed:
        return Opaque(Slot(value))
    is_fixed = all(operand.is_literal for operand in spelled.inputs)
    return linked(adopt(value, trial.results[0], is_certain and trial.is_repeatable, is_fixed), trial, spelled)


def _is_constant(value: Value) -> bool:
    return value.is_literal or bool(value.made_by("frozen"))


def _written(trial: Trial, spelled: spelling.Spelling, changed: Sequence[Held]) -> list[int]:
    def is_written(position: int, holder: Held) -> bool:
        is_generator = isinstance(trial.inputs[position], np.random.Generator | np.random.RandomState)
        is_named = any(getattr(item, "slot", None) is holder.slot for item in changed)
        return position in trial.changed or is_named or is_generator

    return [k for k, holder in enumerate(spelled.holders) if holder and is_written(k, holder)]


def linked(result: Held, trial: Trial, spelled: spelling.Spelling) -> Held:
    if trial.is_view and isinstance(result, Array | Opaque):
        for holder in filter(None, spelled.holders):
            result.slot.link(holder.slot)
    return result


def _is_guarded() -> bool:
    """Whether an open branch asks about the data's objects, as `if "w" in data` does. Then reading them may fail."""
    state = tracer()
    tests = (source for guard in state.guards for source in state.sources_of(guard) if source.made_by("conform"))
    steps = (test.node.inputs[0].node for test in tests if test.kind != "float" and not test.rank and test.node)
    return any(step and not re.search(r" [=!]= ", step.attrs.get("source", "")) for step in steps)


def record(trial: Trial, spelled: spelling.Spelling, writes: list[int], is_accessor: bool = False) -> list[Value]:
    """Put the source on the tape, and the new versions of what it changes in the heap."""
    state = tracer()
    if not trial.is_repeatable:
        values = [VOLATILE(type=OBJECT, name=None, which=(trial, k)) for k in range(trial.count)]
        state.examples.given.update(zip(values, trial.results))
        new = [VOLATILE(type=spelled.inputs[k].type, name=None, which=(trial, -1 - k)) for k in writes]
        state.examples.given.update(zip(new, (trial.inputs[k] for k in writes)))
    else:
        attrs: dict[str, Any] = {"source": trial.source, "names": trial.names, "results": trial.count}
        attrs |= {"writes": tuple(writes), "accessor": is_accessor and not _is_guarded()}
        outputs = PYTHON.all(*spelled.inputs, **attrs, kinds=tuple(value.kind for value in spelled.inputs))
        values, new = outputs[: trial.count], outputs[trial.count :]
        for value, result in zip(values, trial.results):
            state.examples.remember(value, trial.trial, result)
    for position, version in zip(writes, new):
        holder = spelled.holders[position]
        arrays.write(holder, version) if isinstance(holder, Array) else overwrite(holder.slot, version)
    return values


def store_item(held: Opaque, index: Held, item: Held) -> None:
    spelled = spelling.Spelling()
    statements(f"{spelled.of(held)}[{spelled.of(index)}] = {spelled.of(item)}", spelled, 0, [held])


def statements(source: str, spelled: spelling.Spelling, count: int, changed: Sequence[Held]) -> list[Held]:
    """Source that sets `count` results, _r0, _r1, ..."""
    trial = Trial("\n".join([*spelled.prelude, source]), spelled, count, is_pure=False)
    values = record(trial, spelled, _written(trial, spelled, changed))
    return [linked(adopt(value, result), trial, spelled) for value, result in zip(values, trial.results)]
