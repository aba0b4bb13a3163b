"""The schemes. Each is one step, written for one path in the vocabulary of `Step`."""

from types import MappingProxyType

import numpy as np

from .orders import etd_order, strang_order
from .scheme import Scheme
from .step import State, Step


def gbm_tamed(s: Step, y: State) -> State:
    """The paper's method: the exact flow of A and B, after an Euler step for g and the tamed F.

    It has weak order one and strong order one half. A step takes one value each of F and g, and the exponentials of A
    and B. Choose it for a stiff A and a superlinear F, in units in which the drift is of order one.

    Source: Erdoğan and Lord, BIT Numerical Mathematics (2024).
    """
    return s.flow(y + (s.tame(s.F(y)) - s.Bg(y)) * s.dt + s.gdW(y))


def gbm(s: Step, y: State) -> State:
    """The paper's method without taming.

    It has weak order one and strong order one half, and costs a norm less than `gbm_tamed`. Choose it only for a
    globally Lipschitz F.

    Source: Erdoğan and Lord, IMA Journal of Numerical Analysis 39 (2019).
    """
    return s.flow(y + (s.F(y) - s.Bg(y)) * s.dt + s.gdW(y))


def exp_tamed(s: Step, y: State) -> State:
    """The exponential tamed method as the paper's text defines it: the exact flow of A, and Euler for all else.

    It has weak order one and strong order one half. A step takes one value each of F and g, and one product with the
    exponential of A. Choose it in place of `gbm_tamed` if the noise has no linear part to exploit.

    Source: the comparison scheme of Erdoğan and Lord (2024).
    """
    return s.propagate(y + s.tame(s.F(y)) * s.dt + s.noise(y))


def semi_tamed_euler(s: Step, y: State) -> State:
    """Euler's method with a tamed F: our reading of the "exponential tamed" curves in the paper's figures.

    It has weak order one and strong order one half, and costs a norm more than `euler`. It needs steps that resolve A,
    so choose it only if A is not stiff, or to repeat those figures.

    Source: the public code for Erdoğan and Lord (2024).
    """
    return y + (s.A(y) + s.tame(s.F(y))) * s.dt + s.noise(y)


def tamed_euler(s: Step, y: State) -> State:
    """Euler's method with the whole drift tamed. It stays bounded, but is inaccurate for a stiff A.

    It has weak order one and strong order one half, and costs a norm more than `euler`. Choose it as the usual baseline
    for a superlinear F.

    Source: Hutzenthaler, Jentzen and Kloeden, Annals of Applied Probability 22 (2012).
    """
    return y + s.tame(s.A(y) + s.F(y)) * s.dt + s.noise(y)


def euler(s: Step, y: State) -> State:
    """The Euler–Maruyama method. It has the cheapest step, but its moments diverge for a superlinear F.

    It has weak order one and strong order one half. A step takes one value each of F and g, and a product with A.
    Choose it for a globally Lipschitz equation that is not stiff.

    Source: Kloeden and Platen, Numerical Solution of Stochastic Differential Equations (1992).
    """
    return y + (s.A(y) + s.F(y)) * s.dt + s.noise(y)


def implicit_euler(s: Step, y: State) -> State:
    """Euler's method with an implicit drift, which Newton's method solves for.

    It has weak order one and strong order one half. Each of Newton's rounds takes F, its Jacobian and a banded solve.
    Choose it if the stiffness lies in F.

    Source: Kloeden and Platen (1992); for a superlinear F, Higham, Mao and Stuart, SIAM Journal on Numerical Analysis
    40 (2002).
    """
    return s.solve_implicit(y + s.noise(y), guess=y)


def milstein(s: Step, y: State) -> State:
    """Not in the paper: Milstein's method, without Lévy areas. Like Euler's, it is not for a superlinear F.

    It has weak order one, and strong order one if the noise commutes, or else one half. A step costs that of `euler`,
    and the derivative of g. Choose it for accurate paths of an equation that is not stiff.

    Source: Kloeden and Platen (1992).
    """
    noise = s.noise(y)
    twice = s.dW_times(s.B(noise) + s.Dg(y, noise)) - (s.BB(y) + s.Bg(y) + s.Dg_sigma(y)) * s.dt
    return y + (s.A(y) + s.F(y)) * s.dt + noise + twice / 2


def gbm_milstein(s: Step, y: State) -> State:
    """Not in the paper: its method with a Milstein term, without Lévy areas.

    It has weak order one, and strong order one if the noise commutes, or else one half. A step costs that of
    `gbm_tamed`, and the derivative of g. Choose it for accurate paths, or smaller level variances, under a stiff A.

    Source: the term is that of Erdoğan and Lord (2019).
    """
    gdW = s.gdW(y)
    Bg = s.Bg(y)
    twice = s.dW_times(s.Dg(y, s.noise(y)) - s.B(gdW)) - (s.Dg_sigma(y) - Bg) * s.dt
    return s.flow(y + (s.tame(s.F(y)) - Bg) * s.dt + gdW + twice / 2)


def gbm_strang(s: Step, y: State) -> State:
    """Not in the paper: a symmetric splitting into the flows of F, of A and of the noise.

    It has weak order two, or one with bounds or with noise that needs Lévy areas; and strong order one half. A step
    takes two flows of F, two exponentials of A and three values of g. Choose it, with Sobol points, for the most digits
    per second on a smooth equation.

    Source: Strang's splitting, around Platen's explicit step of weak order two (Kloeden and Platen, 1992).
    """
    y = s.F_flow(y, 0.0, 0.5)
    y = s.propagate(_noise_step(s, s.propagate(y, 0.5)), 0.5)
    return s.F_flow(y, 0.5, 1.0)


def gbm_etd(s: Step, y: State) -> State:
    """Not in the paper: a splitting with no unit in it, exact for constant forcing and additive noise under any A.

    It has the orders of `gbm_strang`, and weak order two for any additive noise as well. A step takes six values of F
    or more, and costs two or three of `gbm_tamed`. It is the default: choose it unless you are studying another.

    Source: the drift follows the exponential time differencing of Cox and Matthews, Journal of Computational Physics
    176 (2002).
    """
    first, second = s.convolution()
    y = s.drift_flow(y, 0.0, 0.5, kick=first)
    y = _noise_step(s.multiplicative(), y) - s.overlap()
    return s.drift_flow(y, 0.5, 1.0, kick=second)


def gbm_walls(s: Step, y: State) -> State:
    """Not in the paper: `gbm_etd`, with a step of its own beside a root of the noise, or a pole of F at a bound.

    It has weak order one at such a wall, and declares strong order one half. A step costs that of `gbm_etd`, and more
    values of g. The library chooses it where it finds a root or a pole.

    Source: the step at a root is the quadratic-exponential one of Andersen, Journal of Computational Finance 11 (2008).
    """
    s, (first, second) = s._softened(), s.convolution()
    y = s.drift_flow(y, 0.0, 0.5, kick=first)
    rest = s.multiplicative()
    y = rest._beside_roots(y, _noise_step(rest, y)) - s.overlap()
    return s.drift_flow(y, 0.5, 1.0, kick=second)


def _noise_step(s: Step, y: State) -> State:
    """dY = (BY + g(Y)) dW: exactly for B, plus what g adds in Platen's explicit scheme of weak order two.

    Its differences would lead to another limit across a jump in g, so there, as for general noise, the step is Euler's.
    """
    if s.sde.g is None or s.sde.noise == "general" or s._g_jumps():
        return s.noise_flow(y) + s.gdW(y, 0.5)
    root = np.sqrt(s.dt)
    g = s.g(y, 0.5)
    spread = (s.B(y) + g) * root
    above = s.g(y + spread, 0.5)
    below = s.g(y - spread, 0.5)
    slope = (above - below) * (0.5 / root) + s.B(g)
    return s.noise_flow(y) + (above + below + 2 * g) / 4 * s.dW + slope / 2 * (s.dW**2 - s.dt)


_NOISE = r"\textstyle\sum_i \sigma_i \Delta W_i"
_GBM = r"\Phi\big(y + (%s - \textstyle\sum_i B_i g_i)\Delta t + \sum_i g_i \Delta W_i\big)"

_ALL = (
    Scheme(gbm_tamed, formula=_GBM % r"\operatorname{tame}(F)"),
    Scheme(gbm, formula=_GBM % "F"),
    Scheme(exp_tamed, formula=rf"e^{{A\Delta t}}\big(y + \operatorname{{tame}}(F)\Delta t + {_NOISE}\big)"),
    Scheme(semi_tamed_euler, explicit_A=True, formula=rf"y + (Ay + \operatorname{{tame}}(F))\Delta t + {_NOISE}"),
    Scheme(tamed_euler, explicit_A=True, formula=rf"y + \operatorname{{tame}}(Ay + F)\Delta t + {_NOISE}"),
    Scheme(euler, explicit_A=True, formula=rf"y + (Ay + F)\Delta t + {_NOISE}"),
    Scheme(implicit_euler, formula=rf"z = y + (Az + F(z))\Delta t + {_NOISE}"),
    Scheme(
        gbm_strang,
        weak_order=strang_order,
        formula=r"N_{\Delta t/2}\, e^{A\Delta t/2}\, S_{\Delta W}\, e^{A\Delta t/2}\, N_{\Delta t/2}\, y",
    ),
    Scheme(gbm_etd, weak_order=etd_order, formula=r"D_{\Delta t/2}\, S_{\Delta W}\, D_{\Delta t/2}\, y"),
    Scheme(gbm_walls, weak_order=etd_order, formula=r"D_{\Delta t/2}\, Q_{\Delta W}\, D_{\Delta t/2}\, y"),
    Scheme(
        milstein,
        commuting_order=1.0,
        explicit_A=True,
        formula=rf"y + (Ay + F)\Delta t + {_NOISE} + \sum_{{ij}} D\sigma_i\, \sigma_j I_{{ij}}",
    ),
    Scheme(
        gbm_milstein,
        commuting_order=1.0,
        formula=r"\text{tamed GBM} + \Phi \textstyle\sum_{ij} (Dg_i\, \sigma_j - B_j g_i) I_{ij}",
    ),
)
SCHEMES = MappingProxyType({scheme.name: scheme for scheme in _ALL})
"""The built-in schemes by name."""
