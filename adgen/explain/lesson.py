"""All that is said about one function at one point, before it is laid out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from adgen import storage, toolchain
from adgen.check import check
from adgen.compiler import Generated, generate, staged, traced
from adgen.derive import costs
from adgen.errors import AdgenError
from adgen.explain.numbers import Numbers, numbers_of
from adgen.explain.sequence import Step, sequence_of
from adgen.isolation import copied, quietly
from adgen.limits import room_for_tapes
from adgen.simplify import simplify
from adgen.simplify.zeros import mask_constant_zeros
from adgen.tracing.entry import bound_example

MODES = ("forward", "reverse")


class FailedCheck(AdgenError):
    """The generated derivatives disagree with the original function."""


@dataclass(frozen=True)
class Cost:
    what: str
    mode: str  # empty for the value alone
    operations: int
    stored: int


@dataclass
class Lesson:
    name: str
    source: Path
    steps: list[Step]
    numbers: Numbers
    parameters: dict[str, float]  # each entry, flattened and joined
    modules: dict[str, Generated]  # by mode
    choice: costs.Choice
    costs: list[Cost]

    @property
    def is_vector(self) -> bool:
        return self.numbers.value.ndim > 0

    @property
    def notices(self) -> list[str]:
        notices = [*self.modules[self.choice.mode].notices, *self.numbers.notices]
        if self.is_vector:
            notices.append("The function returns an array. The backward sweep is for the sum of its entries.")
        if 0 < self.numbers.directions < len(self.parameters):
            first = ", ".join(list(self.parameters)[: self.numbers.directions])
            notices.append(f"Of the {len(self.parameters):,} parameters, the forward sweep is shown for {first}.")
        if not np.isfinite(self.numbers.value).all():
            notices.append("The function is not finite at this point. Choose another with --start.")
        return notices


def lesson_of(
    function: Callable[..., Any], example: Sequence[Any], wrt: Sequence[str], source: Path, *, is_read: bool
) -> Lesson:
    """The generated code is laid out only if it `is_read`."""

    def fresh() -> tuple:
        return tuple(map(copied, example))

    with quietly():
        modules = {
            mode: generate(function, fresh(), mode=mode, backend="numpy", wrt=wrt, is_read=is_read) for mode in MODES
        }
        tape, arguments = traced(function, fresh(), wrt), bound_example(function, example).arguments
        with room_for_tapes():
            core = staged(tape)[1]
            choice = costs.choose(core, core.results[0].shape)
        chosen = modules[choice.mode]
        module = storage.load(chosen.files)
        vars(module)["_run_kernels"] = toolchain.run_supernodal  # else a large sparse factor takes minutes to check
        report = check(module, function, tuple(example), chosen.wrt, chosen.is_vector)
        if not report.passed:
            raise FailedCheck(report.failure)
        with room_for_tapes():
            block = simplify(mask_constant_zeros(tape.block))
            steps = sequence_of(block)
            numbers = numbers_of(block, steps, [*map(copied, arguments.values())])
    parameters = _parameters({name: np.asarray(arguments[name], float) for name in wrt}, steps)
    return Lesson(tape.name, source, steps, numbers, parameters, modules, choice, _costs(modules))


def _parameters(arguments: dict[str, np.ndarray], steps: Sequence[Step]) -> dict[str, float]:
    """By the names that the function gives them, where those are all different."""
    entries = {
        name + (f"[{', '.join(map(str, index))}]" if index else ""): float(array[index])
        for name, array in arguments.items()
        for index in np.ndindex(array.shape)
    }
    named = {step.formula: step.name for step in steps if step.kind == "parameter" and step.name}
    renamed = {named.get(label, label): value for label, value in entries.items()}
    return renamed if len(renamed) == len(entries) else entries


def _costs(modules: dict[str, Generated]) -> list[Cost]:
    """Counted on the tapes that the modules are printed from."""
    titles = {
        "value": "value",
        "value_and_gradient": "value and gradient",
        "value_gradient_hessian": "value, gradient and Hessian",
        "value_and_jacobian": "value and Jacobian",
    }
    tapes = {(one.name, mode): one.tape for mode in MODES for one in modules[mode].program.functions}
    return [
        Cost(title, mode * (name != "value"), costs.operations(tape), costs.stored_values(tape))
        for name, title in titles.items()
        for mode in (MODES[:1] if name == "value" else MODES)
        if (tape := tapes.get((name, mode)))
    ]
