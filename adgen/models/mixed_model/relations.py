"""A known covariance among the levels of a group, given by its sparse inverse."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

import adgen.sparse
from adgen.errors import AdgenError
from adgen.models.mixed_model.variables import label_text


@dataclass(frozen=True)
class Relation:
    """The inverse covariance is `unit` times `inverse`, whose log-determinant is `logdet`."""

    levels: pd.Index
    inverse: Any
    logdet: float
    source: str
    unit: float = 1.0
    inbreeding: pd.Series | None = None


def the_group(groups: list[str], usual: Any, option: str, example: str) -> str:
    """The group that an option means if it names none: the only one, or the one with the `usual` name."""
    if not groups:
        raise AdgenError(f"{option} needs a term that is grouped by a single column, such as (1 | animal)")
    named = [group for group in groups if len(groups) == 1 or group.casefold() == str(usual).casefold()]
    if len(named) != 1:
        remedy = f"Say which, as in {example.format(groups[0])}"
        raise AdgenError(f"{option} could be meant for any of {', '.join(groups)}", remedy=remedy)
    return named[0]


def by_group(given: Any, keyword: str, groups: list[str], usual: Any = None) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        return {the_group(groups, usual, keyword, keyword + "={{{!r}: ...}}"): given}
    for name in given:
        if name not in groups:
            raise AdgenError(f"{keyword} is given for {name!r}, but no random term is grouped by that column alone")
    return dict(given)


def from_inverse(given: Any, group: str) -> Relation:
    """From a matrix with the labels of its rows, or a DataFrame."""
    what = f"the inverse covariance of {group}"
    if isinstance(given, pd.DataFrame):
        order = pd.Index(map(label_text, given.columns)).get_indexer_for(list(map(label_text, given.index)))
        if len(order) != given.shape[1] or (order < 0).any():
            raise AdgenError(f"{what} needs the same labels on its rows and columns")
        given = given.iloc[:, order].to_numpy(), given.index
    if not (isinstance(given, tuple | list) and len(given) == 2 and np.ndim(given[1]) == 1):
        raise AdgenError(f"{what} needs the labels of its rows", remedy="Give a pair (matrix, labels), or a DataFrame.")
    levels = pd.Index(given[1], name=group)
    if len(set(map(label_text, levels))) < len(levels):
        raise AdgenError(f"{what} has a label twice")
    try:
        matrix = scipy.sparse.csr_array(given[0], dtype=float)
        if matrix.shape != (len(levels),) * 2:
            raise ValueError(f"it has the shape {matrix.shape}, and {len(levels)} labels")
        if not np.isfinite(matrix.data).all():
            raise ValueError("an entry is not finite")
        logdet = adgen.sparse.cholesky(matrix).logdet()
    except (ValueError, TypeError) as error:
        raise AdgenError(f"{what} cannot be used: {error}") from None
    unit = float(np.median(matrix.diagonal()))
    return Relation(levels, (matrix + matrix.T) / (2 * unit), logdet - len(levels) * np.log(unit), what, unit)
