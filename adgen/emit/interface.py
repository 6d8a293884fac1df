"""The functions of a generated module, as text."""

from inspect import Parameter
from typing import Any

from adgen import templates
from adgen.emit import constants, signatures
from adgen.emit.names import Glossary
from adgen.emit.program import Function, Program
from adgen.emit.python import Environment, Printer
from adgen.tape import Block
from adgen.tracing.spelling import is_reserved

_SCALAR = ("value", "gradient", "value_and_gradient", "hessian", "value_gradient_hessian", "hvp")
_VECTOR = ("value", "jacobian", "value_and_jacobian", "weighted_hessian", "jvp", "vjp")


class Interface:
    def __init__(self, program: Program) -> None:
        self.program, self.arguments = program, program.arguments
        self.directions = {name: signatures.free_name(name, program.arguments) for name in "vw"}
        hiding = frozenset([*(argument.name for argument in program.arguments), *self.directions.values()])
        tapes = [program.prepare, *(function.tape for function in program.functions if function.tape)]
        names = [name for tape in tapes for node in tape.walk() for name in node.attrs.get("names", ())]
        names += [name for argument in program.arguments for name in argument.names]
        defined = constants.closure(names)
        self.environment = Environment(
            hiding, lambda name: name in defined or is_reserved(name), Glossary(*tapes[:2]), program.respellings
        )
        self.environment.globals.update(dict.fromkeys(names))

    def signature(self, name: str) -> str:
        return signatures.declared(signatures.with_direction(name, self.arguments))

    def printer(self, tape: Block, comments: str | None) -> Printer:
        return Printer(tape, self.environment, comments, self.program.main_file)

    def body(self, name: str, tape: Block, comments: str | None = None) -> str:
        printer = self.printer(tape, comments)
        first, *data = (argument.name for argument in self.arguments)
        direction = [self.directions[signatures.DIRECTIONS[name]]] if name in signatures.DIRECTIONS else []
        prepared: list[str] = []
        for param in tape.params[1 : 1 + len(self.program.prepare.results)]:
            own = param.name if param.name in data else None
            is_read = printer.inlining.is_read(param)
            prepared.append(printer.names.choose(param, {first, *direction, *prepared}, own) if is_read else "_")
        targets = f"{', '.join(prepared)}{',' * (len(prepared) == 1)} = " if prepared else ""
        opening = [f"    {targets}_prepare({', '.join(data)})"] if data or prepared else []
        return "\n".join([*opening, *printer.body([first, *prepared, *direction])])

    def _function(self, function: Function) -> dict[str, str]:
        if function.tape is None:
            body = f"    raise {self.environment.name('NotImplementedError')}({function.refusal!r})"
        elif function.name == "value":
            body = self.body(function.name, function.tape)
        else:
            has_sweep = any(node.backward for node in function.tape.walk())
            body = self.body(function.name, function.tape, "backward" if has_sweep else "all")
        return {"signature": self.signature(function.name), "body": body, "method": function.method}

    def _bound_call(self, name: str, token: str) -> str:
        """The prepared data take the place of the first data argument, and the others are not read."""
        arguments, count = signatures.with_direction(name, self.arguments), len(self.arguments) - 1
        own = [argument.name for argument in arguments[: len(arguments) - count]]
        if not count and len(own) == 1:
            return self.environment.name(name)
        passed = signatures.passed(arguments, [*own, token, *["None"] * count])
        return f"lambda {', '.join(own)}: {self.environment.name(name)}({passed})"

    def _bind(self) -> dict[str, Any]:
        data, token = self.arguments[1:], signatures.free_name("prepared", self.arguments)
        printer = Printer(self.program.prepare, self.environment, None, None, fresh_results=False)
        return {
            "signature": signatures.declared(data),
            "names": [argument.name for argument in data],
            "is_starred": bool(data) and data[0].kind is Parameter.VAR_POSITIONAL,
            "has_prepared": bool(self.program.prepare.results),
            "token": token,
            "calls": {name: self._bound_call(name, token) for name in (_VECTOR if self.program.is_vector else _SCALAR)},
            "prepare": "\n".join(printer.body([argument.name for argument in data], as_tuple=True)),
        }

    def text(self) -> str:
        program = self.program
        functions = templates.render(
            "vector.py.jinja" if program.is_vector else "scalar.py.jinja",
            functions={function.name: self._function(function) for function in program.functions},
            signature=signatures.declared(self.arguments),
            passed=signatures.passed(self.arguments),
            slope_type="float" if program.is_scalar_input else "np.ndarray",
            wrt=", ".join(program.wrt),
            reach=self.environment.name,
            **self.directions,
        )
        return functions + templates.render("bind.py.jinja", reach=self.environment.name, **self._bind())
