"""What the tests of mixed models share: data, and the textbook's dense formulas."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scipy.linalg

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
SLEEP = pd.read_csv(EXAMPLES / "data" / "sleepstudy.csv")
MARKS = [pytest.mark.xdist_group("mixed"), pytest.mark.usefixtures("quick_builds")]


def incidence(labels, *columns):
    """A column for each sorted level and effect."""
    indicators = pd.get_dummies(labels).to_numpy(float)
    return (indicators[:, :, None] * np.column_stack(columns or [np.ones(len(labels))])[:, None]).reshape(
        len(labels), -1
    )


def dense_fit(y, X, Z, G, residual_variances, reml=True):
    y, inverse = np.asarray(y), np.linalg.inv(Z @ G @ Z.T + np.diag(np.broadcast_to(residual_variances, len(y))))
    cov = scipy.linalg.inv(X.T @ inverse @ X)
    P = inverse - inverse @ X @ cov @ X.T @ inverse
    criterion = (len(y) - reml * X.shape[1]) * np.log(2 * np.pi) + y @ P @ y
    criterion -= np.linalg.slogdet(inverse)[1] + reml * np.linalg.slogdet(cov)[1]
    fixed, blups, pev = cov @ X.T @ inverse @ y, G @ Z.T @ P @ y, np.diag(G - G @ Z.T @ P @ Z @ G)
    return SimpleNamespace(criterion=criterion, fixed=fixed, cov=cov, blups=blups, pev=pev, P=P)
