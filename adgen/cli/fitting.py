"""What `adgen fit` does and prints."""

import contextlib
import dataclasses
import inspect
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np

from adgen import plotting, reporting
from adgen.cli.commands import Request
from adgen.cli.finding import Found
from adgen.cli.labels import parameter_names
from adgen.cli.output import print_notes
from adgen.cli.progress import progress
from adgen.cli.workers import executor_for
from adgen.errors import AdgenError
from adgen.isolation import quietly
from adgen.optimize import arguments, functions, least_squares, minimize, summaries
from adgen.toolchain import has_compiler

_PASSED_ON = ("method", "line_search", "nobs", "cov_type", "starts", "seed", "maxiter", "max_time")


def fit_file(options: dict[str, Any]) -> int:
    request = Request(**{field.name: options[field.name] for field in dataclasses.fields(Request)})
    if options["plot"]:
        plotting.prepare(options["plot"])
    if options["linear"] and not options["least_squares"]:
        raise AdgenError("--linear concentrates parameters out of a sum of squares", remedy="Add --least-squares.")
    is_shared = options["starts"] > 1 or options["bootstrap"] or options["intervals"] == "profile"
    if (options["jobs"] or options["scheduler"]) and not is_shared:
        click.echo("Note: workers share out --starts, --bootstrap and profiles. One fit runs here.", err=True)
    with contextlib.chdir(Path.cwd()):  # the user's file may change folder
        found = request.find()
        for note in found.notes:
            click.echo(note, err=True)
        if found.made_up:
            raise AdgenError(
                f"there are no data for {', '.join(found.made_up)}",
                remedy="Give --data TABLE, or add an example() that returns them.",
            )
        workers = executor_for(options["jobs"], options["scheduler"])
        with warnings.catch_warnings(action="ignore"), quietly(), workers as executor:
            sharing = {"executor": executor, "progress": sys.stderr.isatty()}
            result = _fit(request, found, options, sharing)
            text, is_whole = _report(result, found, options, sharing)
    click.echo(text)
    if options["plot"]:
        with quietly():
            result.plot(options["plot"])
        click.echo(f"Wrote {options['plot']}", err=True)
    return 0 if result.success and is_whole else 1


def _report(result: Any, found: Found, options: dict[str, Any], sharing: dict[str, Any]) -> tuple[str, bool]:
    """The text, and whether it has all that was asked for. A long fit is not lost to what follows it."""
    limits, bootstrap, is_whole = None, None, False
    try:
        if result.success and options["intervals"] == "profile":
            limits = result.conf_int(method="profile", **sharing)
        if result.success and options["bootstrap"]:
            has_terms = result._source.inference.problem.objective.count > 1
            if not has_terms and found.table is None:
                raise AdgenError("--bootstrap needs the rows of --data, or a function that returns each term")
            resample = "terms" if has_terms else "rows"
            bootstrap = result.bootstrap(options["bootstrap"], seed=options["seed"], resample=resample, **sharing)
        is_whole = True
    except (AdgenError, KeyboardInterrupt) as stop:
        click.echo(f"The fit is done, but its intervals are not: {str(stop) or 'interrupted'}", err=True)
    if not options["as_json"]:
        return "\n\n".join(
            [summaries.summary(result, 0.95, limits), *([repr(bootstrap)] if bootstrap else [])]
        ), is_whole
    fields = summaries.fields(result, limits)
    if bootstrap:
        facts = {name: getattr(bootstrap, name) for name in ("seed", "stderr", "cov", "failures")}
        fields["bootstrap"] = {"replicates": len(bootstrap.samples), "intervals": bootstrap.conf_int(), **facts}
    return reporting.strict_json(fields), is_whole


def _fit(request: Request, found: Found, options: dict[str, Any], sharing: dict[str, Any]) -> Any:
    given = dict(zip(inspect.signature(found.function).parameters, found.example))
    shapes = {name: np.shape(given[name]) for name in found.wrt}
    function, start, data = _of_one_argument(found, [list(given).index(name) for name in found.wrt])
    names = _words([options["names"]]) if options["names"] else parameter_names(found.function, shapes, found.columns)
    if found.start_is_made_up:
        click.echo(
            f"Starting from {', '.join(f'{value:.3g}' for value in np.ravel(start))}; --start sets them.", err=True
        )
    if not options["differences"]:
        function = _compiled(request, function, start, data)
    settings = {name: options[name] for name in _PASSED_ON}
    settings |= {
        "names": names,
        "bounds": _bounds(options["bounds"], names),
        "fixed": _fixed(options["fix"], names, start),
    }
    settings |= {"kind": options["kind"]} if options["kind"] else {}
    settings |= {"linear": [_key(word, names) for word in _words([options["linear"]])]} if options["linear"] else {}
    if options["cluster"]:
        if found.table is None:
            raise AdgenError("--cluster names a column of a table", remedy="Give the table with --data.")
        settings["clusters"] = found.table.frame([options["cluster"]], labels=[options["cluster"]]).iloc[:, 0]
    derivatives = "differences" if options["differences"] else "exact"
    with progress() as callback:
        callback = callback if options["starts"] == 1 else None  # several are counted instead
        solve = least_squares if options["least_squares"] else minimize
        return solve(function, start, data, derivatives=derivatives, callback=callback, **sharing, **settings)


def _compiled(request: Request, function: Callable, start: Any, data: tuple) -> Any:
    """The module, so that --mode and --backend apply and the notices are printed."""
    try:
        module, notices = functions.compiled(
            function, (start, *data), mode=request.mode, backend=request.backend, cholesky=request.cholesky
        )
    except functions.Untraceable:
        if request.backend == "c" and not has_compiler():
            raise
        return function  # the fit refuses it, unless its method needs no derivatives
    print_notes(notices)
    return module


def _of_one_argument(found: Found, positions: list[int]) -> tuple[Callable, Any, tuple]:
    """The function with all its parameters first, as one vector; their values; and its other arguments."""
    function, example = found.function, found.example
    if positions == [0]:
        return function, example[0], example[1:]
    ends = np.cumsum([0, *(np.size(example[position]) for position in positions)]).tolist()
    places = sorted((position, *ends[i : i + 2], np.shape(example[position])) for i, position in enumerate(positions))

    def joined(parameters: np.ndarray, *data: Any) -> Any:
        arguments = list(data)
        for position, first, last, shape in places:
            arguments.insert(position, parameters[first:last].reshape(shape) if shape else parameters[first])
        return function(*arguments)

    start = np.concatenate([np.ravel(example[position]) for position in positions])
    return joined, start, tuple(thing for position, thing in enumerate(example) if position not in positions)


def _words(texts: Sequence[str]) -> list[str]:
    """Split at commas outside brackets, as in `theta[0,1]=2,(0,1)`."""
    return [
        word.strip()
        for text in texts
        for word in re.split(r"[,;](?![^\[(]*[\])])", text.replace("\N{MINUS SIGN}", "-"))
    ]


def _key(word: str, names: Sequence[str]) -> str | int:
    return int(word) if word not in names and re.fullmatch(r"-?\d+", word) else word


def _number(option: str, word: str) -> float | None:
    try:
        return None if word.strip().lower() in ("", "none") else float(word)
    except ValueError:
        raise AdgenError(f"{option}: {word!r} is not a number") from None


def _bounds(texts: Sequence[str], names: Sequence[str]) -> dict | None:
    words, bounds = _words(texts), {}
    remedy = "Write LOW:HIGH for each parameter, as in 0:1,:,0: or name some, as in sigma=0:"
    if len({"=" in word for word in words}) > 1 or (
        words and "=" not in words[0] and len(words) not in (1, len(names))
    ):
        raise AdgenError(
            f"--bounds has {len(words)} entries for the {len(names)} parameters {', '.join(names)}", remedy=remedy
        )
    for position, word in enumerate(words * len(names) if len(words) == 1 and "=" not in words[0] else words):
        name, _, interval = word.rpartition("=")
        if len(ends := re.split("[:,]", interval.strip("()[] "))) != 2:
            raise AdgenError(f"--bounds: {word!r} is not an interval", remedy=remedy)
        bounds[_key(name.strip(), names) if name else position] = [_number("--bounds", end) for end in ends]
    return bounds or None


def _fixed(texts: Sequence[str], names: Sequence[str], start: Any) -> dict:
    fixed = {}
    for word in _words(texts):
        name, _, text = map(str.strip, word.partition("="))
        index, value = arguments.position(_key(name, names), names), _number("--fix", text)
        fixed[index] = np.ravel(start)[index] if value is None else value
    return fixed
