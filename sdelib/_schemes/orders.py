"""The orders that depend on the equation. They turn on how g depends on the state, as far as its code shows."""

from .._equation.attempts import current
from .._equation.ito import ItoForm, all_commute
from .._equation.sde import SDE, ito_form


def strang_order(sde: SDE) -> float:
    """Two, unless the noise step lacks the Lévy areas that the equation needs, or paths may meet a bound."""
    equation = ito_form(sde)
    if equation.box:
        return 1.0
    if equation.noise == "general":
        return 2.0 if equation.g is None and all_commute(equation.B) else 1.0
    return 2.0 if equation.noise != "diagonal" or g_is_local(equation) else 1.0


def etd_order(sde: SDE) -> float:
    """The order of `gbm_strang`, except that general noise which is additive needs no Lévy areas."""
    equation = ito_form(sde)
    additive = equation.noise == "general" and not (equation.B or equation.box) and g_is_constant(equation)
    return 2.0 if additive else strang_order(sde)


def g_is_constant(equation: ItoForm) -> bool:
    """Whether g is free of the state. It may still change with time."""
    return not equation.g or current().capture(equation.g, equation, equation.box, quiet=True).constant


def noise_commutes(equation: ItoForm) -> bool:
    """Whether the order in which the Brownian motions act is known to make no difference, so no Lévy area is needed."""
    if equation.m == 1:
        return True
    if equation.noise == "diagonal":
        return g_is_local(equation)
    return not equation.has_B and g_is_constant(equation) if equation.g else all_commute(equation.B)


def g_is_local(equation: ItoForm) -> bool:
    """Whether each g_j of diagonal noise depends on x_j alone."""
    g = equation.g
    return not g or equation.d == 1 or current().capture(g, equation, equation.box, quiet=True).bandwidths() == (0, 0)
