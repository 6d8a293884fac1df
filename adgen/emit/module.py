"""The files of a generated module."""

import hashlib

import numpy as np

from adgen import templates
from adgen.emit import constants, layout
from adgen.emit.drivers import FINGERPRINT, Drivers
from adgen.emit.imports import globals_read, import_blocks
from adgen.emit.interface import Interface
from adgen.emit.program import Program
from adgen.errors import Origin
from adgen.version import __version__


def write_module(program: Program, is_read: bool) -> tuple[dict[str, bytes], list[Origin]]:
    """The files by suffix, and the lines that keep a loop in Python. Only a module that `is_read` is laid out."""
    # Only the parts that vary go through Black, which is slow. The templates are in its form already.
    interface, formatted = Interface(program), layout.formatted if is_read else str.rstrip
    functions = (layout.formatted_functions if is_read else str.rstrip)(interface.text())
    drivers, environment = Drivers(interface), interface.environment
    shared = templates.helpers_for(globals_read(functions))
    factorises = templates.helpers()["_supernodal"] in shared
    defined, side_files = constants.define(environment.globals), drivers.files(shared, factorises)
    contents = "".join([functions, *side_files.values()]).encode() + constants.archive(defined.stored)
    fingerprint = hashlib.sha256(contents).hexdigest()[:16]
    numbers = [f"{name} = {value.literal!r}" for value, name in environment.constants.items()]
    context = {
        "interface": functions,
        "has_kernels": bool(side_files),
        "factorises": factorises,
        "has_stored": bool(defined.stored),
        "fingerprint": fingerprint,
        "data": [formatted(line) for line in (*numbers, *defined.data)],
        "sources": [formatted(source) for source in defined.sources],
        "aliases": [f"{alias} = {name}" for name, alias in environment.aliases.items()],
    }
    helpers = templates.helpers_for(globals_read(templates.render("module.py.jinja", helpers=[], **context)))
    body = templates.render("module.py.jinja", helpers=helpers, **context)
    imports = import_blocks(body, defined.imports)
    files = {
        ".py": (
            templates.render("header.py.jinja", program=program, version=__version__, imports=imports) + body
        ).encode()
    }
    files |= {suffix: text.replace(FINGERPRINT, fingerprint, 1).encode() for suffix, text in side_files.items()}
    if defined.stored:
        files[".npz"] = constants.archive({"generated_by_adgen": np.array(fingerprint), **defined.stored})
    return files, drivers.held_back
