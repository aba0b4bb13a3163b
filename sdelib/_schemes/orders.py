"""The weak orders that depend on the equation."""

from .._equation.sde import SDE, all_commute
from .._equation.structure import g_is_constant, g_is_local


def strang_order(sde: SDE) -> float:
    """Two, unless the noise step lacks the Lévy areas that the equation needs, or paths may meet a bound."""
    if sde._box:
        return 1.0
    if sde.noise == "general":
        return 2.0 if sde.g is None and all_commute(sde._B) else 1.0
    return 2.0 if sde.noise != "diagonal" or g_is_local(sde) else 1.0


def etd_order(sde: SDE) -> float:
    """As for `gbm_strang`, but general noise that is additive needs no Lévy areas."""
    additive = sde.noise == "general" and not (sde._B or sde._box) and g_is_constant(sde)
    return 2.0 if additive else strang_order(sde)
