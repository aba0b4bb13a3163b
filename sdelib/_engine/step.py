"""The vocabulary in which schemes are written."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._compiler.trace import Trace
from . import flows
from .convolution import Additive, Convolution
from .newton import Newton
from .substeps import DriftFlow

if TYPE_CHECKING:
    from .model import Model


class Step:
    """What a scheme may use to take one step of one path.

    The states that it receives and returns behave like NumPy arrays of shape ``(d,)``, but only record
    the arithmetic, which is then compiled. Matrices are exponentiated once per step size. An argument
    `at` is the fraction of the step at which a time-dependent coefficient is evaluated.

    Attributes
    ----------
    sde : SDE
        The equation.
    dt : float
        The step size.
    t
        The time at the start of the step.
    dW
        The Brownian increments, of shape ``(m,)``.
    """

    def __init__(self, model: Model, trace: Trace, steps: int, taming_exponent: float) -> None:
        self._model, self._trace, self._p = model, trace, taming_exponent
        self._strength = 1.0  # Of taming.
        self._taming_factors: list[Any] = []
        self._flows: dict[tuple[bool, float], DriftFlow] = {}
        self._convolutions: list[Convolution] = []  # At most one, shared with this step's copies.
        self._without_additive = False
        self.sde = sde = model.sde
        self.dt = sde.T / steps
        self.t = trace.leaf("index") * self.dt
        self.dW = trace.leaf("noise", (sde.m,))

    def _time(self, at: float) -> Any:
        if not 0 <= at <= 1:
            raise ValueError(f"at must lie between 0 and 1, but is {at!r}.")
        return np.minimum((self._trace.leaf("index") + at) * self.dt, self.sde.T)

    @functools.cached_property
    def _additive(self) -> Additive | None:
        additive = self._model.additive
        return additive if additive and additive.pays(self._model.A, self.dt) else None

    def _zero(self, *shape: int) -> Any:
        return self._trace.leaf("zero", (self.sde.d, *shape))

    def _state(self, method: str, y: Any, several: bool = False) -> Any:
        """A number stands for a state of such numbers. With `several`, states may be stacked."""
        y, d = self._trace.lift(y), self.sde.d
        if not y.ndim:
            return np.full_like(self._zero(), y)
        if several and y.shape[-1] == d:
            return y
        if y.size != d:
            raise ValueError(f"Step.{method} needs a state of shape ({d},), but was given one of shape {y.shape}.")
        return y.reshape(d)

    def A(self, y: Any) -> Any:
        """:math:`Ay`."""
        return self._trace.linear(self.sde._A, self._state("A", y))

    def B(self, y: Any) -> Any:
        """The :math:`B_i y`, in the shape of `g`."""
        columns = [self._trace.linear(B, self._state("B", y)) for B in self.sde._B]
        if self.sde.noise != "general":
            return columns[0]
        return np.stack(columns, axis=1) if columns else self._zero(self.sde.m)

    def F(self, y: Any, at: float = 0.0) -> Any:
        """:math:`F(y)`."""
        y = self._state("F", y)
        return self._model.F(self._time(at), y) if self._model.F else self._zero()

    def g(self, y: Any, at: float = 0.0) -> Any:
        """:math:`g(y)`: of shape ``(d, m)`` for general noise, and ``(d,)`` otherwise."""
        y, g = self._state("g", y), self._model.g
        if g and self._without_additive and self._additive:
            return self._additive.rest(g(self._time(at), y, steady=self._additive.entries), g.compiled)
        if g:
            return g(self._time(at), y)
        return self._zero(self.sde.m) if self.sde.noise == "general" else self._zero()

    def _times_dW(self, sigma: Any) -> Any:
        return sigma @ self.dW if self.sde.noise == "general" else sigma * self.dW

    def gdW(self, y: Any, at: float = 0.0) -> Any:
        r""":math:`\sum_i g_i(y) \Delta W_i`."""
        return self._times_dW(self.g(y, at))

    def noise(self, y: Any, at: float = 0.0) -> Any:
        r""":math:`\sum_i (B_i y + g_i(y)) \Delta W_i`."""
        return self._times_dW(self.B(y) + self.g(y, at))

    def Bg(self, y: Any, at: float = 0.0) -> Any:
        r""":math:`\sum_i B_i g_i(y)`."""
        g = self.g(y, at).reshape(self.sde.d, -1)
        return sum((self._trace.linear(B, g[:, i]) for i, B in enumerate(self.sde._B)), self._zero())

    def tame(self, v: Any) -> Any:
        r""":math:`v / (1 + \Delta t \|v\|^p)`."""
        size = np.linalg.norm(v) ** self._p
        # If the norm overflows, size - size turns a silent zero into a path that is reported.
        return self._scaled(v, (1 + (size - size)) / (1 + self._strength * self.dt * size))

    def cap(self, v: Any) -> Any:
        r""":math:`v / (1 + \|v\|^4)^{1/4}`: a displacement tamed at no cost in order."""
        return self._scaled(v, 1 / np.sqrt(np.sqrt(1 + (v @ v * self._strength) ** 2)))

    def _scaled(self, v: Any, factor: Any) -> Any:
        self._taming_factors.append(factor)
        return v * factor

    def propagate(self, y: Any, fraction: float = 1.0) -> Any:
        r""":math:`e^{A \Delta t} y`, or the same over a fraction of the step."""
        return flows.propagate(self.sde._A * (fraction * self.dt), self._state("propagate", y, several=True))

    def flow(self, y: Any) -> Any:
        r""":math:`\Phi y = e^{(A - \frac12 \sum_i B_i^2) \Delta t} \prod_i e^{B_i \Delta W_i} y`."""
        y = self._state("flow", y, several=True)
        for i, B in reversed(list(enumerate(self.sde._B))):
            y = flows.random_flow(B, self._increment(i), y, self.dt)
        drift = self.sde._A
        for B in self.sde._B:
            drift = drift - B @ B / 2
        return flows.propagate(drift * self.dt, y)

    def noise_flow(self, y: Any) -> Any:
        r""":math:`\prod_i e^{B_i \Delta W_i - \frac12 B_i^2 \Delta t} y`, the flow without A."""
        y = self._state("noise_flow", y, several=True)
        for i, B in reversed(list(enumerate(self.sde._B))):
            y = flows.propagate(B @ B * (-self.dt / 2), flows.random_flow(B, self._increment(i), y, self.dt))
        return y

    def _increment(self, i: int) -> Any:
        return self.dW if self.sde.noise == "diagonal" else self.dW[i]

    def F_flow(self, y: Any, start: float = 0.0, end: float = 1.0) -> Any:
        """The solution of :math:`y' = F(y)` from one fraction of the step to another, to second order.

        A path on which one step would overshoot takes substeps. Linear invariants of F are kept.
        """
        return self._flow(False, start, end)(self._state("F_flow", y), self._clock(start, end), self._zero())

    def drift_flow(self, y: Any, start: float = 0.0, end: float = 1.0, kick: Any = None) -> Any:
        r"""The same for :math:`y' = Ay + F(y)`, with :math:`\varphi`-functions, so exactly for a constant F.

        A `kick`, such as a half of `convolution`, is added along the way. If F has a fast linear part, this
        method and `convolution` treat it as a part of A.
        """
        kick = self._zero() if kick is None else self._state("drift_flow", kick)
        return self._flow(True, start, end)(self._state("drift_flow", y), self._clock(start, end), kick)

    def _clock(self, start: float, end: float) -> Callable[[float], Any]:
        return lambda at: self._time(start + at * (end - start) if at < 1 else end)

    def _flow(self, with_A: bool, start: float, end: float) -> DriftFlow:
        if not start < end:
            raise ValueError(f"start must lie before end, but they are {start!r} and {end!r}.")
        if (key := (with_A, end - start)) not in self._flows:
            self._flows[key] = self._model.flow(with_A, (end - start) * self.dt)
        return self._flows[key]

    def convolution(self) -> tuple[Any, Any]:
        r""":math:`\sum_i \int e^{A(t_1 - s)} g_i\,dW_i(s)` over each half :math:`[t_0, t_1]` of the step.

        The sum is over the :math:`g_i` that do not depend on the state. The draw is exact, with a
        time-dependent :math:`g_i` held at the middle of the half. If B drives one of the same Brownian
        motions, and the step is so short that to split the two would cost more than A does, the sum is empty.
        """
        if not (additive := self._additive):
            return self._zero(), self._zero()
        if not self._convolutions:
            self._convolutions.append(Convolution(additive, self._model.A, self.dt))
        first, second = self._convolutions[0].read(self._trace)
        return self._weighted(first, 0.25), self._weighted(second, 0.75)

    def _weighted(self, parts: Any, at: float) -> Any:
        assert self._model.g and self._additive
        return self._additive.combine(self._model.g(self._time(at), self._trace.lift(self.sde.x0)), parts)

    def overlap(self) -> Any:
        """What `noise_flow` adds to the mean of the first half of `convolution`, if they share a Brownian motion."""
        self.convolution()
        if not self._convolutions or not any(B.nnz for B in self.sde._B):
            return self._zero()
        covariance, d = self._convolutions[0].covariance_with_dW(), self.sde.d
        blocks = [covariance[start : start + d] for start in range(0, covariance.shape[0], d)]
        if self.sde.noise == "diagonal":
            means = [self.sde._B[0] @ block.diagonal() for block in blocks]
        else:
            means = [sum(B @ block[:, [i]].toarray()[:, 0] for i, B in enumerate(self.sde._B)) for block in blocks]
        return self._weighted(self._trace.lift(means), 0.25) if np.any(means) else self._zero()

    def multiplicative(self) -> Step:
        """This step without the part of g that `convolution` draws."""
        other = copy.copy(self)
        other._without_additive = True
        return other

    def solve_implicit(self, b: Any, guess: Any, fraction: float = 1.0) -> Any:
        r"""The z with :math:`z = b + \theta \Delta t (Az + F(z))`, for :math:`\theta` = `fraction`.

        F is taken at the end of the step. A path on which Newton's method fails is reported as diverged.
        """
        newton = Newton.build(self.sde._A, self._model.F, fraction * self.dt)
        b, guess = (self._state("solve_implicit", z) for z in (b, guess))
        return self._trace.call(newton, (self.sde.d,), b, guess, self._time(1.0))
