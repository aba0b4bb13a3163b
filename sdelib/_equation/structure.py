"""How g depends on the state, as far as its code shows. A scheme's order can turn on this."""

from .attempts import current
from .sde import SDE, all_commute


def g_is_constant(sde: SDE) -> bool:
    """In the state; it may still change with time."""
    return not sde._g or current().capture(sde._g, sde, sde._box, quiet=True).constant


def noise_commutes(sde: SDE) -> bool:
    """Whether the order in which the Brownian motions act is known to make no difference, so no Lévy area is needed."""
    if sde.m == 1:
        return True
    if sde.noise == "diagonal":
        return g_is_local(sde)
    return all_commute(sde._B) if sde.g is None else not any(B.nnz for B in sde._B) and g_is_constant(sde)


def g_is_local(sde: SDE) -> bool:
    """For diagonal noise: whether each g_j depends on x_j alone."""
    return not sde._g or sde.d == 1 or current().capture(sde._g, sde, sde._box, quiet=True).bandwidths() == (0, 0)
