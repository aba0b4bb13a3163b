"""How g depends on the state, as far as its code shows. A scheme's order can turn on this."""

from .attempts import current
from .ito import ItoForm, all_commute


def g_is_constant(equation: ItoForm) -> bool:
    """In the state; it may still change with time."""
    return not equation.g or current().capture(equation.g, equation, equation.box, quiet=True).constant


def noise_commutes(equation: ItoForm) -> bool:
    """Whether the order in which the Brownian motions act is known to make no difference, so no Lévy area is needed."""
    if equation.m == 1:
        return True
    if equation.noise == "diagonal":
        return g_is_local(equation)
    return not equation.has_B and g_is_constant(equation) if equation.g else all_commute(equation.B)


def g_is_local(equation: ItoForm) -> bool:
    """For diagonal noise: whether each g_j depends on x_j alone."""
    g = equation.g
    return not g or equation.d == 1 or current().capture(g, equation, equation.box, quiet=True).bandwidths() == (0, 0)
