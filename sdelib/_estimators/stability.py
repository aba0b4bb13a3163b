"""How a scheme treats the linear test equation."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._engine.run import first_step, make_problem
from .._equation.attempts import rechecked
from .._equation.sde import SDE, ito_form
from .._schemes.lookup import get_scheme
from .._schemes.scheme import Scheme

NODES = 2001
"""The number of nodes in the trapezoidal rule. It is exact to rounding for a smooth step, and to about 1e-5 across the
kink of a norm."""
REACH = 10.0
"""Standard deviations of the increment, beyond the 2b to which a factor exp(b dW) moves the weight of the square."""


def mean_square_growth(scheme: str | Scheme, a: ArrayLike, b: ArrayLike) -> float | np.ndarray:
    r"""The factor :math:`E\,Y_1^2` after one step of length one from :math:`Y_0 = 1`, on :math:`dX = aX\,dt + bX\,dW`.

    The scheme is mean-square stable where the factor is below one. The equation's own factor is :math:`e^{2a + b^2}`.
    For another step, pass :math:`a \Delta t` and :math:`b \sqrt{\Delta t}`. A scheme that tames :math:`Ay` is not
    linear in y, so its factor holds for a state of size one alone.

    Parameters
    ----------
    scheme : str or Scheme
        As in `solve`.
    a, b : numbers or arrays
        The equation's A and B. Arrays broadcast, and each entry is an equation by itself.

    Returns
    -------
    float or array
        By quadrature over the increment. It is infinite where the step overflows or fails.

    Examples
    --------
    >>> mean_square_growth("euler", [-1.0, -3.0], 0.5).round(9)  # (1 + a)**2 + b**2
    array([0.25, 4.25])
    """
    scheme = get_scheme(scheme)
    a = _checks.real_array("a", a)
    b = _checks.real_array("b", b)
    try:
        pairs = np.broadcast(a, b)
    except ValueError:
        raise ValueError(f"a and b must broadcast together, but have the shapes {a.shape} and {b.shape}.") from None
    factors = np.reshape([_factor(scheme, x, y) for x, y in pairs], pairs.shape)
    return factors if factors.ndim else float(factors)


@rechecked
def _factor(scheme: Scheme, a: float, b: float) -> float:
    reach = REACH + 2 * abs(b)
    dW, spacing = np.linspace(-reach, reach, NODES, retstep=True)
    ends = first_step(make_problem(ito_form(SDE(1.0, A=a, B=b))), scheme, 1)(np.ones((NODES, 1)), dW[:, None], 0)[:, 0]
    with np.errstate(all="ignore"):  # The root of the density goes inside the square, which would overflow first.
        factor = ((ends * np.exp(-(dW**2) / 4)) ** 2).sum() * spacing / math.sqrt(2 * math.pi)
    return math.inf if math.isnan(factor) else float(factor)
