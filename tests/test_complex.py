"""Objectives that pass through complex numbers."""

import cmath

import numpy as np
import pandas as pd
import pytest
from scipy import special
from support import build, check

from adgen import AdgenError

THETA = np.array([0.7, -0.4, 1.3])
W = np.linspace(0.2, 2.9, 5)
Z = np.exp(1j * W) * (1 + W)
ONE_BUILD = ("reverse/numpy",)


def whittle(theta, w, z):
    ar = np.abs(1 - theta[0] * np.exp(-1j * w)) ** 2
    ma = abs(np.polyval(theta[1:], np.exp(-1j * w))) ** 2
    return np.sum(np.log(ma / ar) + np.abs(z) * ar / ma)


def circuit(theta, w, z):
    gap = theta[0] + 1 / (1 / (2 - 1j * theta[1]) + theta[2] * (1j * w) ** theta[0]) - z
    return np.hstack([gap.real, gap.imag])


def functions(theta, w, z):
    u = theta[0] * z + complex(theta[1], theta[2])
    v = np.exp(-u) + np.log(u) * np.sqrt(u) + np.sin(u) / np.cosh(u) + np.cos(u).conj() - np.sinh(u) * np.tanh(u)
    return np.real(v.mean()) + np.imag(np.sum(np.where(w > 1, np.square(u), w))) + np.angle(u) @ w


def powers(theta, w, z):
    u = z - theta[0]
    return (u**-3 + u**0 + np.power(u, theta[1]) + 2 ** (1j * u) + u ** (theta[2] + 1j)).imag.sum()


def products(theta, w, z):
    m = np.array([[theta[0], 1j], [theta[1] * 1j, 2]])
    u = z * theta[2]
    first, second = (m.T @ m)[0]
    return (first * second + np.dot(u, w) + z.conj() @ u / len(u)).real + abs(sum(u)) / u.shape[0]


def scalars(theta, w, z):
    r, phi = cmath.polar(cmath.sqrt(theta[1]) + cmath.exp(theta[0] * 1j))
    return (cmath.rect(r, 2 * phi) * cmath.log(theta[1]) + cmath.tanh(800 + theta[2] * 1j)).imag


def accumulation(theta, w, z):
    total, field, plain = 0j, np.zeros(len(w), dtype=complex), 0
    for k in range(len(w)):
        if w[k] > 1:
            total += z[k] * theta[0]
        field += theta[1] / (w - theta[2] * 1j * k + 1)
    for entry in field:
        plain += entry**2
    return abs(total + plain) ** 2


def views(theta, w, z):
    u = theta[0] * z
    alias, tail, real, apart = u, u[1:], u.real, u.copy()
    u *= theta[1] + 1j
    tail += theta[2]
    u[0] = u[1] * u[2]
    u.imag *= 2
    return np.sum((alias * apart).imag + real**2)


def lines(theta, w, z):
    faddeeva = special.wofz(theta[0] * z + theta[1] * 1j * (w < 1))
    return np.sum(special.voigt_profile(5 * w - theta[1], theta[0], theta[2]) + np.log(abs(faddeeva)))


@pytest.mark.parametrize(
    "function", [whittle, circuit, functions, powers, products, scalars, accumulation, views, lines]
)
def test_derivatives(function):
    check(function, THETA, W, Z, builds=ONE_BUILD, trials=[(THETA * 0.9, W[1:], Z[1:])], tolerance=1e-6)


def test_in_c():
    check(lambda theta: cmath.sqrt(1 - complex(theta)).imag, 3.0, builds=["forward/c"])


def test_squared_modulus_is_smooth_at_zero():
    check(lambda theta: np.abs(theta[0] + 1j * theta[1]) ** 2, np.zeros(2), builds=ONE_BUILD)


def test_sides_of_the_branch_cut():
    def function(theta, w):
        u = theta * w + 0j
        roots = [np.sqrt(-u), np.sqrt(1 - u), np.sqrt(u.conj() - 9), np.log(u * -1), np.log(1 / (u - 9))]
        return np.hstack([root.imag for root in [*roots, (u - 9) ** 0.3]])

    check(function, THETA[0], W, builds=ONE_BUILD)


@pytest.mark.parametrize("sigma", [0.0, 1e-6])
def test_voigt_profile_in_the_lorentzian_limit(sigma):
    module = build(lambda theta: special.voigt_profile(theta[0], theta[1], 1.0), THETA[:2], build=ONE_BUILD[0])
    np.testing.assert_allclose(module.hessian([1.0, sigma]), np.eye(2) / (2 * np.pi), atol=1e-9)


def changes_shared_data(theta, w, z):
    u = z * 2
    alias = u
    u += theta[0]
    return np.sum(alias.real)


def fills_data(theta, w, z):
    u = np.zeros(2, complex)
    u[0] = theta[0] * 1j
    return abs(u[0])


def adds_to_reals(theta, w, z):
    u = w * 2
    u += theta[0] * z
    return np.sum(u)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda theta, w, z: theta[0] * z, "returns complex"),
        (lambda theta, w, z: float(theta[0] * 1j), "real numbers are needed"),
        (lambda theta, w, z: np.var(theta[0] * z), "var of complex"),
        (lambda theta, w, z: np.linalg.norm([theta[0] * 1j, 1]), "norm of complex"),
        (lambda theta, w, z: np.fft.fft(theta[0] * z).real, "complex value"),
        (lambda theta, w, z: np.sum(theta[0] * z > 0), "no > for complex"),
        (lambda theta, w, z: np.asarray(theta[0] * z, float), "converted"),
        (lambda theta, w, z: abs(theta[0] * pd.Series(z)), "to_numpy"),
        (changes_shared_data, "share memory"),
        (fills_data, "two real arrays"),
        (adds_to_reals, "real numbers are needed"),
    ],
)
def test_refusals(function, words):
    with pytest.raises(AdgenError, match=words):
        build(function, THETA, W, Z)
