"""`adgen.models.mixed`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from adgen.errors import AdgenError
from adgen.models.mixed_model.equations import Equations
from adgen.models.mixed_model.formula import Formula
from adgen.models.mixed_model.model import Model
from adgen.models.mixed_model.pedigree import from_pedigree, pedigree_columns
from adgen.models.mixed_model.relations import Relation, by_group, from_inverse
from adgen.models.mixed_model.results import MixedResult
from adgen.models.mixed_model.search import optimum
from adgen.models.mixed_model.variables import as_frame


def mixed(
    formula: str,
    data: Any,
    *,
    reml: bool = True,
    weights: Any = None,
    pedigree: Any = None,
    inverse_covariance: Any = None,
) -> MixedResult:
    """Fit a linear mixed model by REML or maximum likelihood. The formula is lme4's, such as "y ~ x + (x | g)".

    `weights`, a column's name or numbers, divide the residual variance. The levels of a group may be related:
    `pedigree={"animal": table}` takes the columns animal, sire and dam, and
    `inverse_covariance={"g": (matrix, labels)}` a sparse matrix with the labels of its rows.
    """
    if not isinstance(reml, bool | np.bool_) and reml not in (0, 1):
        raise AdgenError(f"reml must be True or False, not {reml!r}")
    parsed = Formula(formula)
    model = Model(parsed, as_frame(data, "the data"), weights, relations_of(parsed, pedigree, inverse_covariance))
    return fitted(model, bool(reml))


def fitted(model: Model, reml: bool, callback: Callable[..., Any] | None = None) -> MixedResult:
    equations = Equations(model, reml)
    return MixedResult(equations, optimum(equations, callback))


def relations_of(formula: Formula, pedigree: Any, inverse_covariance: Any = None) -> dict[str, Relation]:
    groups, usual = formula.single_groups, None
    is_table = not isinstance(pedigree, Mapping) or not any(
        isinstance(part, Mapping) or hasattr(part, "columns") or np.ndim(part) == 2 for part in pedigree.values()
    )
    if pedigree is not None and is_table:
        pedigree = as_frame(pedigree, "a pedigree")
        usual = pedigree.columns[pedigree_columns(list(pedigree.columns))[0]]
    tables = by_group(pedigree, "pedigree", groups, usual)
    inverses = by_group(inverse_covariance, "inverse_covariance", groups)
    for group in tables.keys() & inverses.keys():
        raise AdgenError(f"{group} has both a pedigree and an inverse covariance", remedy="Give one of them.")
    return {
        **{group: from_pedigree(table, group) for group, table in tables.items()},
        **{group: from_inverse(given, group) for group, given in inverses.items()},
    }
