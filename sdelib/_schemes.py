"""The schemes. Each is one step, written for one path in the vocabulary of `Step`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _checks
from ._attempts import current
from ._compiler.capture import Captured
from ._sde import SDE, _all_commute

if TYPE_CHECKING:
    from ._engine.step import Step


@dataclass(frozen=True)
class Scheme:
    """A one-step method.

    Parameters
    ----------
    step : callable
        ``step(s, y)`` returns the next state from the state `y` of one path and a `Step` `s`.
    name : str, optional
        For tables and legends. The default is the function's name.
    weak_order : float, or a function of the SDE that returns one
        `expectation` never assumes that the bias falls faster than this.
    strong_order : float
        The order that holds for any noise.
    taming_exponent : float
        The p of `Step.tame`.
    explicit_A : bool
        Whether a stiff A restricts the step. If so, `expectation` starts below that limit.
    formula : str
        The step in LaTeX.

    Examples
    --------
    >>> import sdelib
    >>> def lawson(s, y):
    ...     return s.propagate(y + s.F(y) * s.dt + s.noise(y))
    >>> sdelib.solve(sdelib.SDE(x0=1.0, A=-1.0), Scheme(lawson), steps=4).final.round(6)
    array([[0.367879]])
    """

    step: Callable[[Step, Any], Any]
    _: KW_ONLY
    name: str = ""
    weak_order: float | Callable[[SDE], float] = 1.0
    strong_order: float = 0.5
    taming_exponent: float = 1.0
    explicit_A: bool = False
    formula: str = ""

    def __post_init__(self) -> None:
        if not callable(self.step):
            raise TypeError(f"step must be a function step(s, y), but is {self.step!r}. For a name, use get_scheme.")
        object.__setattr__(self, "name", self.name or getattr(self.step, "__name__", "custom"))
        object.__setattr__(self, "taming_exponent", _checks.positive("taming_exponent", self.taming_exponent))
        if not callable(self.weak_order):
            _checks.positive("weak_order", self.weak_order)

    def order(self, sde: SDE) -> float:
        """The weak order that the scheme declares for this equation."""
        return float(self.weak_order(sde) if callable(self.weak_order) else self.weak_order)


def gbm_tamed(s: Step, y: Any) -> Any:
    """The paper's method. No step restriction from A, and bounded moments for a superlinear F."""
    return s.flow(y + (s.tame(s.F(y)) - s.Bg(y)) * s.dt + s.gdW(y))


def gbm(s: Step, y: Any) -> Any:
    """The GBM method without taming, for a globally Lipschitz F."""
    return s.flow(y + (s.F(y) - s.Bg(y)) * s.dt + s.gdW(y))


def exp_tamed(s: Step, y: Any) -> Any:
    """The exponential tamed method as the paper's text defines it. No step restriction from A."""
    return s.propagate(y + s.tame(s.F(y)) * s.dt + s.noise(y))


def semi_tamed_euler(s: Step, y: Any) -> Any:
    """Tames F and leaves A explicit. Our reading of the "exponential tamed" curves in the paper's figures."""
    return y + (s.A(y) + s.tame(s.F(y))) * s.dt + s.noise(y)


def tamed_euler(s: Step, y: Any) -> Any:
    """Tames the whole drift (Hutzenthaler, Jentzen and Kloeden). Bounded, but inaccurate for a stiff A."""
    return y + s.tame(s.A(y) + s.F(y)) * s.dt + s.noise(y)


def euler(s: Step, y: Any) -> Any:
    """Euler–Maruyama. The cheapest step; its moments diverge for a superlinear F."""
    return y + (s.A(y) + s.F(y)) * s.dt + s.noise(y)


def implicit_euler(s: Step, y: Any) -> Any:
    """Drift-implicit Euler, by Newton's method. For stiffness that lies in F."""
    return s.solve_implicit(y + s.noise(y), guess=y)


def gbm_strang(s: Step, y: Any) -> Any:
    """Not in the paper: a symmetric splitting of weak order two. The most digits per second."""
    y = s.F_flow(y, 0.0, 0.5)
    y = s.propagate(_noise_step(s, s.propagate(y, 0.5)), 0.5)
    return s.F_flow(y, 0.5, 1.0)


def gbm_etd(s: Step, y: Any) -> Any:
    """Not in the paper: a splitting with no unit in it, exact for constant forcing and additive noise under any A."""
    first, second = s.convolution()
    y = s.drift_flow(y, 0.0, 0.5, kick=first)
    y = _noise_step(s.multiplicative(), y) - s.overlap()
    return s.drift_flow(y, 0.5, 1.0, kick=second)


def _noise_step(s: Step, y: Any) -> Any:
    """dY = (BY + g(Y)) dW: exactly for B, plus what g adds in Platen's explicit scheme of weak order two."""
    if s.sde.g is None or s.sde.noise == "general":
        return s.noise_flow(y) + s.gdW(y, 0.5)
    root, g = np.sqrt(s.dt), s.g(y, 0.5)
    spread = (s.B(y) + g) * root
    above, below = s.g(y + spread, 0.5), s.g(y - spread, 0.5)
    slope = (above - below) * (0.5 / root) + s.B(g)
    return s.noise_flow(y) + (above + below + 2 * g) / 4 * s.dW + slope / 2 * (s.dW**2 - s.dt)


def _strang_order(sde: SDE) -> float:
    """Two, unless the noise step lacks the Lévy areas that the equation needs, or paths may meet a bound."""
    if sde._box:
        return 1.0
    if sde.noise == "general":
        return 2.0 if sde.g is None and _all_commute(sde._B) else 1.0
    if sde.noise == "diagonal" and sde._g and sde.d > 1:
        return 2.0 if _captured_g(sde).bandwidths() == (0, 0) else 1.0
    return 2.0


def _etd_order(sde: SDE) -> float:
    """As for `gbm_strang`, but general noise that is additive needs no Lévy areas."""
    additive = sde.noise == "general" and sde._g and not (sde._B or sde._box) and _captured_g(sde).constant
    return 2.0 if additive else _strang_order(sde)


def _captured_g(sde: SDE) -> Captured:
    assert sde._g
    return current().capture(sde._g, sde.x0, sde.T, sde._box, quiet=True)


_NOISE = r"\textstyle\sum_i \sigma_i \Delta W_i"
_GBM = r"\Phi\big(y + (%s - \textstyle\sum_i B_i g_i)\Delta t + \sum_i g_i \Delta W_i\big)"

SCHEMES = MappingProxyType(
    {
        scheme.name: scheme
        for scheme in (
            Scheme(gbm_tamed, formula=_GBM % r"\operatorname{tame}(F)"),
            Scheme(gbm, formula=_GBM % "F"),
            Scheme(
                exp_tamed,
                formula=rf"e^{{A\Delta t}}\big(y + \operatorname{{tame}}(F)\Delta t + {_NOISE}\big)",
            ),
            Scheme(
                semi_tamed_euler,
                explicit_A=True,
                formula=rf"y + (Ay + \operatorname{{tame}}(F))\Delta t + {_NOISE}",
            ),
            Scheme(tamed_euler, explicit_A=True, formula=rf"y + \operatorname{{tame}}(Ay + F)\Delta t + {_NOISE}"),
            Scheme(euler, explicit_A=True, formula=rf"y + (Ay + F)\Delta t + {_NOISE}"),
            Scheme(implicit_euler, formula=rf"z = y + (Az + F(z))\Delta t + {_NOISE}"),
            Scheme(
                gbm_strang,
                weak_order=_strang_order,
                formula=r"N_{\Delta t/2}\, e^{A\Delta t/2}\, S_{\Delta W}\, e^{A\Delta t/2}\, N_{\Delta t/2}\, y",
            ),
            Scheme(gbm_etd, weak_order=_etd_order, formula=r"D_{\Delta t/2}\, S_{\Delta W}\, D_{\Delta t/2}\, y"),
        )
    }
)
"""The built-in schemes by name."""


def get_scheme(scheme: str | Scheme, *, taming_exponent: float | None = None) -> Scheme:
    """The scheme of this name, with another taming exponent if one is given.

    Examples
    --------
    >>> get_scheme("gbm_tamed", taming_exponent=2).name
    'gbm_tamed(p=2)'
    """
    if callable(scheme):
        raise TypeError("scheme must be a name or a Scheme, but is a function. Pass sdelib.Scheme(function).")
    if not isinstance(scheme, Scheme):
        scheme = SCHEMES[_checks.choice("scheme", scheme, SCHEMES)]
    if taming_exponent is None or taming_exponent == scheme.taming_exponent:
        return scheme
    if scheme in SCHEMES.values() and "tamed" not in scheme.name:
        raise ValueError(f"{scheme.name} has no taming exponent. The schemes with 'tamed' in their names do.")
    p = _checks.positive("taming_exponent", taming_exponent)
    return replace(scheme, taming_exponent=p, name=f"{scheme.name.partition('(p=')[0]}(p={p:g})")
