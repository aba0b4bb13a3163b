"""The paper's test equation."""

from typing import Any

import numpy as np
import scipy.sparse

from .. import _checks
from .sde import SDE
from .start import RandomStart


def cubic_sde(
    d: int = 1,
    beta1: float = 0.1,
    beta2: float = 0.0,
    noise: str = "diagonal",
    *,
    x0: Any = None,
    T: float = 1.0,
) -> SDE:
    r"""The paper's test equation, a stochastic Allen–Cahn equation on d interior grid points.

    .. math:: dX = (AX + X - X^3)\,dt + \left(\beta_1 X + \beta_2 \frac{X}{1 + X^2}\right) dW

    Here :math:`A = \tfrac12 (d+1)^2 \operatorname{tridiag}(1, -2, 1)`.
    It starts from :math:`\tfrac12 e^{-10 (y - 1/2)^2}` at :math:`y_j = j/(d+1)`, unless `x0` is given: a
    number or a distribution, or d of them. `noise` is ``"diagonal"`` or ``"scalar"``.

    Examples
    --------
    >>> cubic_sde(d=1).A
    array([[-4.]])
    >>> cubic_sde(d=4).commutes, cubic_sde(d=4, noise="scalar").commutes
    (False, True)
    """
    d = _checks.count("d", d, most=_checks.MAX_COMPONENTS)
    beta1 = _checks.finite("beta1", beta1)
    beta2 = _checks.finite("beta2", beta2)
    noise = _checks.choice("noise", noise, ("diagonal", "scalar"))
    if x0 is None:
        x0 = 0.5 * np.exp(-10 * (np.arange(1, d + 1) / (d + 1) - 0.5) ** 2)
    start = RandomStart.of(x0)
    typical = start.quantile(0.0).squeeze() if start else _checks.real_array("x0", x0)
    if typical.ndim and typical.size != d:
        raise ValueError(f"x0 has {typical.size} entries, but d={d}. Give one number, or {d}.")
    if not typical.ndim:
        x0 = list(np.ravel(x0)) * d
    A = 0.5 * (d + 1) ** 2 * scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(d, d))
    g = (lambda x: beta2 * x / (1 + x**2)) if beta2 else None
    return SDE(x0, T=T, A=A.toarray() if d <= 1000 else A, B=beta1, F=lambda x: x - x**3, g=g, noise=noise)
