"""`adgen mixed`: from tables to a printed fit."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any

import click
import pandas as pd

from adgen import plotting, reporting
from adgen.cli.output import draw, print_notes, public_fields
from adgen.cli.progress import progress
from adgen.errors import AdgenError
from adgen.models.mixed_model.coding import level_names
from adgen.models.mixed_model.fitting import fitted, relations_of
from adgen.models.mixed_model.formula import Formula, names_in
from adgen.models.mixed_model.model import Model
from adgen.models.mixed_model.pedigree import pedigree_columns
from adgen.models.mixed_model.relations import the_group
from adgen.models.mixed_model.syntax import Node
from adgen.models.mixed_model.variables import CONSTANTS, FACTORS
from adgen.tables import Table, read_table


def fit_table(
    table: str,
    formula: str,
    ml: bool,
    weights: str | None,
    pedigree: tuple[str, ...],
    as_json: bool,
    plot: str | None,
    **reading: Any,
) -> int:
    parsed = Formula(formula)
    if plot:
        plotting.prepare(plot)
    source = read_table(table, **reading)
    frame = _frame(source, parsed, weights)
    print_notes(source.notes)
    model = Model(parsed, frame, weights, relations_of(parsed, _pedigrees(pedigree, parsed, reading["encoding"])))
    with progress() as callback:
        fit = fitted(model, not ml, callback)
    attributes = public_fields(fit)
    attributes |= {"rows": fit.fitted.index, "fitted": fit.fitted.to_numpy(), "residuals": fit.residuals.to_numpy()}
    click.echo(reporting.strict_json(_plain(attributes | {"blups_se": fit.blups_se})) if as_json else fit.summary())
    draw(fit, plot)
    return 0 if fit.success else 1


def _frame(table: Table, formula: Formula, weights: str | None) -> pd.DataFrame:
    """A column that only names groups is text. Rows have the file's numbers."""
    computed = [node for node in formula.groups if node.kind != "name" and not node.is_call(*FACTORS)]
    variables = [formula.response, *formula.predictors(), *computed]
    valued = [*_valued(variables), *[weights or ""] * (weights is not None)]
    columns = {}
    for name in dict.fromkeys([*valued, *names_in([*variables, *formula.groups])]):
        if name in CONSTANTS and name not in table.names:
            continue
        is_label = name not in valued and name not in names_in(variables)
        try:
            columns[name] = table.frame([name], labels=[name] * is_label)[name]
        except AdgenError:
            if name in valued:
                raise
            columns[name] = table.frame([name], labels=[name])[name]  # inside factor(), a word among numbers is no slip
        columns[name] = _checked_labels(name, columns[name])
    return pd.DataFrame(columns, pd.RangeIndex(len(table))).set_axis(table.rows)


def _checked_labels(name: str, column: pd.Series) -> pd.Series:
    """Whole numbers lose the .0 that pandas writes in a column with gaps. Labels that look like slips get a note."""
    if pd.api.types.infer_dtype(column.dropna()) != "string":
        return column
    labels, spellings = column.dropna().unique(), dict[str, str]()
    if all(re.fullmatch(r"-?\d+\.0", label) for label in labels):
        return column.str.removesuffix(".0")
    for label in labels:
        if (first := spellings.setdefault(unicodedata.normalize("NFKC", label).casefold().rstrip("."), label)) != label:
            click.echo(f"Note: {name} has both {first!r} and {label!r}, which count as different levels.", err=True)
            break
    return column


def _valued(nodes: Iterable[Node]) -> Iterator[str]:
    """The columns that are used other than as factor(column)."""
    for node in nodes:
        if not (node.is_call(*FACTORS) and node.parts[0].kind == "name"):
            yield from [node.word] if node.kind == "name" else _valued(node.parts)


def _pedigrees(options: tuple[str, ...], formula: Formula, encoding: str | None) -> dict[str, pd.DataFrame] | None:
    groups, frames = formula.single_groups, {}
    for option in options:
        name, _, path = option.partition("=")
        named = [group for group in groups if path and group.casefold() == name.strip().casefold()]
        table = read_table(path if named else option, encoding=encoding)
        if not named:
            usual = table.names[pedigree_columns(table.names)[0]]
            named = [the_group(groups, usual, "--pedigree", "--pedigree {}=TABLE")]
        if named[0] in frames:
            raise AdgenError(f"--pedigree is given twice for {named[0]}")
        names = [table.names[i] for i in pedigree_columns(table.names, named[0])]
        frames[named[0]] = table.frame(names, labels=names).set_axis(table.rows)
        print_notes(table.notes)
    return frames or None


def _plain(thing: Any) -> Any:
    """A table is an object of columns, and a column an object of its levels."""
    if isinstance(thing, dict | pd.DataFrame):
        return {name: _plain(part) for name, part in thing.items()}
    return dict(zip(level_names(thing.index), thing.tolist())) if isinstance(thing, pd.Series) else thing
