"""The schemes. Each is one step, written for one path in the vocabulary of `Step`."""

from types import MappingProxyType

import numpy as np

from .orders import etd_order, strang_order
from .scheme import Scheme
from .step import State, Step


def gbm_tamed(s: Step, y: State) -> State:
    """The paper's method. No step restriction from A, and bounded moments for a superlinear F."""
    return s.flow(y + (s.tame(s.F(y)) - s.Bg(y)) * s.dt + s.gdW(y))


def gbm(s: Step, y: State) -> State:
    """The GBM method without taming, for a globally Lipschitz F."""
    return s.flow(y + (s.F(y) - s.Bg(y)) * s.dt + s.gdW(y))


def exp_tamed(s: Step, y: State) -> State:
    """The exponential tamed method as the paper's text defines it. No step restriction from A."""
    return s.propagate(y + s.tame(s.F(y)) * s.dt + s.noise(y))


def semi_tamed_euler(s: Step, y: State) -> State:
    """Tames F and leaves A explicit. Our reading of the "exponential tamed" curves in the paper's figures."""
    return y + (s.A(y) + s.tame(s.F(y))) * s.dt + s.noise(y)


def tamed_euler(s: Step, y: State) -> State:
    """Tames the whole drift (Hutzenthaler, Jentzen and Kloeden). Bounded, but inaccurate for a stiff A."""
    return y + s.tame(s.A(y) + s.F(y)) * s.dt + s.noise(y)


def euler(s: Step, y: State) -> State:
    """Euler–Maruyama. The cheapest step; its moments diverge for a superlinear F."""
    return y + (s.A(y) + s.F(y)) * s.dt + s.noise(y)


def implicit_euler(s: Step, y: State) -> State:
    """Drift-implicit Euler, by Newton's method. For stiffness that lies in F."""
    return s.solve_implicit(y + s.noise(y), guess=y)


def milstein(s: Step, y: State) -> State:
    """Not in the paper: Milstein's method, without Lévy areas. Like Euler's, it is not for a superlinear F."""
    noise = s.noise(y)
    twice = s.dW_times(s.B(noise) + s.Dg(y, noise)) - (s.BB(y) + s.Bg(y) + s.Dg_sigma(y)) * s.dt
    return y + (s.A(y) + s.F(y)) * s.dt + noise + twice / 2


def gbm_milstein(s: Step, y: State) -> State:
    """Not in the paper: its method with the Milstein term of Erdoğan and Lord (2019), without Lévy areas."""
    gdW = s.gdW(y)
    Bg = s.Bg(y)
    twice = s.dW_times(s.Dg(y, s.noise(y)) - s.B(gdW)) - (s.Dg_sigma(y) - Bg) * s.dt
    return s.flow(y + (s.tame(s.F(y)) - Bg) * s.dt + gdW + twice / 2)


def gbm_strang(s: Step, y: State) -> State:
    """Not in the paper: a symmetric splitting of weak order two. The most digits per second."""
    y = s.F_flow(y, 0.0, 0.5)
    y = s.propagate(_noise_step(s, s.propagate(y, 0.5)), 0.5)
    return s.F_flow(y, 0.5, 1.0)


def gbm_etd(s: Step, y: State) -> State:
    """Not in the paper: a splitting with no unit in it, exact for constant forcing and additive noise under any A."""
    first, second = s.convolution()
    y = s.drift_flow(y, 0.0, 0.5, kick=first)
    y = _noise_step(s.multiplicative(), y) - s.overlap()
    return s.drift_flow(y, 0.5, 1.0, kick=second)


def gbm_walls(s: Step, y: State) -> State:
    """Not in the paper: `gbm_etd`, with a step of its own beside a root of the noise, or a pole of F at a bound."""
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
