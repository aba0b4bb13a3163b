"""The weak orders that depend on the equation."""

from .._equation.ito import all_commute
from .._equation.sde import SDE, ito_form
from .._equation.structure import g_is_constant, g_is_local


def strang_order(sde: SDE) -> float:
    """Two, unless the noise step lacks the Lévy areas that the equation needs, or paths may meet a bound."""
    equation = ito_form(sde)
    if equation.box:
        return 1.0
    if equation.noise == "general":
        return 2.0 if equation.g is None and all_commute(equation.B) else 1.0
    return 2.0 if equation.noise != "diagonal" or g_is_local(equation) else 1.0


def etd_order(sde: SDE) -> float:
    """As for `gbm_strang`, but general noise that is additive needs no Lévy areas."""
    equation = ito_form(sde)
    additive = equation.noise == "general" and not (equation.B or equation.box) and g_is_constant(equation)
    return 2.0 if additive else strang_order(sde)
