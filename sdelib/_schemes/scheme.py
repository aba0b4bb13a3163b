"""A method: its step, and what it declares about itself."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

from .. import _checks
from .._equation.sde import SDE, ito_form
from .orders import noise_commutes
from .step import State, Step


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
    commuting_order : float, optional
        The strong order where the noise commutes, if it declares a higher one there.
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

    step: Callable[[Step, State], State]
    _: KW_ONLY
    name: str = ""
    weak_order: float | Callable[[SDE], float] = 1.0
    strong_order: float = 0.5
    commuting_order: float | None = None
    taming_exponent: float = 1.0
    explicit_A: bool = False
    formula: str = ""

    def __post_init__(self) -> None:
        if not callable(self.step):
            raise TypeError(f"step must be a function step(s, y), but is {self.step!r}. For a name, use get_scheme.")
        if not isinstance(self.name, str | None):
            raise TypeError(f"name must be a string, but is {self.name!r}.")
        object.__setattr__(self, "name", str(self.name or getattr(self.step, "__name__", "custom")))
        object.__setattr__(self, "taming_exponent", _checks.positive("taming_exponent", self.taming_exponent))
        if not callable(self.weak_order):
            _checks.positive("weak_order", self.weak_order)

    def order(self, sde: SDE) -> float:
        """The weak order that the scheme declares for this equation."""
        return float(self.weak_order(sde) if callable(self.weak_order) else self.weak_order)

    def strong_order_for(self, sde: SDE) -> float:
        """The strong order that the scheme declares for this equation. It may do better on special ones."""
        return self.commuting_order if self.commuting_order and noise_commutes(ito_form(sde)) else self.strong_order
