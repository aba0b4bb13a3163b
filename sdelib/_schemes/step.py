"""The vocabulary in which schemes are written."""

import copy
from typing import Any, Self, TypeAlias

import numpy as np

from .._equation.ito import ItoForm

State: TypeAlias = np.ndarray
"""A path's state, or anything else that a step computes. It behaves like an array, but only records the arithmetic."""


class Step:
    """What a scheme may use to take one step of one path.

    The states that it receives and returns behave like NumPy arrays of shape ``(d,)``, but only record
    the arithmetic, which is then compiled. Matrices are exponentiated once per step size. An argument
    `at` is the fraction of the step at which a time-dependent coefficient is evaluated.

    For a Stratonovich equation, A and F are those of its Itô form. If the Brownian motions are correlated, so are the
    increments, and a sum over i of a product of two noise terms runs over all pairs i, j with the weights
    :math:`C_{ij}`.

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

    def __init__(self, equation: ItoForm, engine: Any, taming_exponent: float = 1.0) -> None:
        """The `engine` does the numerical work. It is a `StepRecorder`, from `_engine/step/primitives.py`."""
        self.sde = equation.written
        self.dt = engine.dt
        self.t = engine.time(0.0)
        self.dW = engine.dW
        self._equation, self._engine, self._p = equation, engine, taming_exponent
        self._zero = engine.zero
        self._without_additive = self._soft = False

    def _state(self, method: str, y: State, several: bool = False) -> State:
        """A number stands for a state of such numbers. With `several`, states may be stacked."""
        y = self._engine.array(y)
        d = self._equation.d
        if not y.ndim:
            return np.full_like(self._zero(), y)
        if several and y.shape[-1] == d:
            return y
        if y.size != d:
            raise ValueError(f"Step.{method} needs a state of shape ({d},), but was given one of shape {y.shape}.")
        return y.reshape(d)

    def A(self, y: State) -> State:
        """:math:`Ay`."""
        return self._engine.product(self._equation.A, self._state("A", y))

    def B(self, y: State) -> State:
        """The :math:`B_i y`, in the shape of `g`."""
        columns = [self._engine.product(B, self._state("B", y)) for B in self._equation.B]
        if self._equation.noise != "general":
            return columns[0]
        return np.stack(columns, axis=1) if columns else self._zero(self._equation.m)

    def F(self, y: State, at: float = 0.0) -> State:
        """:math:`F(y)`."""
        y = self._state("F", y)
        return self._engine.F(self._engine.time(at), y)

    def g(self, y: State, at: float = 0.0) -> State:
        """:math:`g(y)`: of shape ``(d, m)`` for general noise, and ``(d,)`` otherwise."""
        y = self._state("g", y)
        if self._equation.g:
            return self._engine.g(self._engine.time(at), y, self._without_additive)
        return self._zero(self._equation.m) if self._equation.noise == "general" else self._zero()

    def gdW(self, y: State, at: float = 0.0) -> State:
        r""":math:`\sum_i g_i(y) \Delta W_i`."""
        return self.dW_times(self.g(y, at))

    def noise(self, y: State, at: float = 0.0) -> State:
        r""":math:`\sum_i (B_i y + g_i(y)) \Delta W_i`."""
        return self.dW_times(self.B(y) + self.g(y, at))

    def Bg(self, y: State, at: float = 0.0) -> State:
        r""":math:`\sum_i B_i g_i(y)`."""
        return self._engine.diffusion.Bg(self.g(y, at))

    def Dg(self, y: State, v: State, at: float = 0.0) -> State:
        """The derivative of g at y along v, in the shape of `g`. The library derives it from g."""
        y = self._state("Dg", y)
        v = self._state("Dg", v)
        return self._engine.diffusion.Dg(self._engine.time(at), y, v) if self._equation.g else self.g(y)

    def Dg_sigma(self, y: State, at: float = 0.0) -> State:
        r""":math:`\sum_i Dg_i(y) (B_i y + g_i(y))`."""
        if not self._equation.g:
            return self._zero()
        return self._engine.diffusion.Dg_sigma(self._engine.time(at), self._state("Dg_sigma", y))

    def dW_times(self, sigma: State) -> State:
        r""":math:`\sum_i \sigma_i \Delta W_i`, for anything in the shape of `g`."""
        return sigma @ self.dW if self._equation.noise == "general" else sigma * self.dW

    def BB(self, y: State) -> State:
        r""":math:`\sum_i B_i^2 y`."""
        return self._engine.product(self._equation.BB(), self._state("BB", y))

    def tame(self, v: State) -> State:
        r""":math:`v / (1 + \Delta t \|v\|^p)`."""
        size = np.linalg.norm(v) ** self._p
        self._engine.tames = True
        # If the norm overflows, size - size turns a silent zero into a path that is reported.
        return v * ((1 + (size - size)) / (1 + self.dt * size))

    def cap(self, v: State) -> State:
        r""":math:`v / (1 + \|v\|^4)^{1/4}`: a displacement tamed at no cost in order."""
        self._engine.tames = True
        return v * (1 / np.sqrt(np.sqrt(1 + (v @ v) ** 2)))

    def propagate(self, y: State, fraction: float = 1.0) -> State:
        r""":math:`e^{A \Delta t} y`, or the same over a fraction of the step."""
        return self._engine.exponential(self._equation.A, fraction, self._state("propagate", y, several=True))

    def flow(self, y: State) -> State:
        r""":math:`\Phi y = e^{(A - \frac12 \sum_i B_i^2) \Delta t} \prod_i e^{B_i \Delta W_i} y`."""
        y = self._state("flow", y, several=True)
        for i, B in reversed(list(enumerate(self._equation.B))):
            y = self._engine.random_exponential(B, self._increment(i), y)
        cross_terms = [] if self._equation.C is None else [self._equation.cross_terms()]
        return self._engine.exponential_of_A_less(cross_terms + [B @ B / 2 for B in self._equation.B], y)

    def noise_flow(self, y: State) -> State:
        r""":math:`\prod_i e^{B_i \Delta W_i - \frac12 B_i^2 \Delta t} y`, the flow without A."""
        y = self._state("noise_flow", y, several=True)
        for i, B in reversed(list(enumerate(self._equation.B))):
            y = self._engine.random_exponential(B, self._increment(i), y)
            y = self._engine.exponential(B @ B, -0.5, y)
        return y if self._equation.C is None else self._engine.exponential(self._equation.cross_terms(), -1.0, y)

    def _increment(self, i: int) -> State:
        return self.dW if self._equation.noise == "diagonal" else self.dW[i]

    def F_flow(self, y: State, start: float = 0.0, end: float = 1.0) -> State:
        """The solution of :math:`y' = F(y)` from one fraction of the step to another, to second order.

        A path on which one step would overshoot takes substeps. Linear invariants of F are kept.
        """
        return self._engine.flow(self._state("F_flow", y), start, end, with_A=False, kick=self._zero())

    def drift_flow(self, y: State, start: float = 0.0, end: float = 1.0, kick: State | None = None) -> State:
        r"""The same for :math:`y' = Ay + F(y)`, with :math:`\varphi`-functions, so exactly for a constant F.

        A `kick`, such as a half of `convolution`, is added along the way. If F has a fast linear part, this
        method and `convolution` treat it as a part of A.
        """
        kick = self._zero() if kick is None else self._state("drift_flow", kick)
        return self._engine.flow(self._state("drift_flow", y), start, end, True, kick, self._soft)

    def convolution(self) -> tuple[State, State]:
        r""":math:`\sum_i \int e^{A(t_1 - s)} g_i\,dW_i(s)` over each half :math:`[t_0, t_1]` of the step.

        The sum is over the :math:`g_i` that do not depend on the state. The draw is exact, with a
        time-dependent :math:`g_i` held at the middle of the half. If B drives one of the same Brownian
        motions, and the step is so short that to split the two would cost more than A does, the sum is empty.
        """
        return self._engine.convolution()

    def overlap(self) -> State:
        """What `noise_flow` adds to the mean of the first half of `convolution`, if they share a Brownian motion."""
        return self._engine.overlap()

    def multiplicative(self) -> Self:
        """This step without the part of g that `convolution` draws."""
        other = copy.copy(self)
        other._without_additive = True
        return other

    def _g_jumps(self) -> bool:
        """Whether g jumps in the state, where a path may go."""
        return self._engine.g_jumps()

    def _softened(self) -> Self:
        """This step with an F that `drift_flow` keeps finite at the walls."""
        other = copy.copy(self)
        other._soft = True
        return other

    def _beside_roots(self, y: State, usual: State) -> State:
        """The noise's step from y, where a root at a wall affects it. Elsewhere it is the `usual` one."""
        return self._engine.beside_roots(y, usual, self._without_additive)

    def solve_implicit(self, b: State, guess: State, fraction: float = 1.0) -> State:
        r"""The z with :math:`z = b + \theta \Delta t (Az + F(z))`, for :math:`\theta` = `fraction`.

        F is taken at the end of the step. A path on which Newton's method fails is reported as diverged.
        """
        b, guess = (self._state("solve_implicit", z) for z in (b, guess))
        return self._engine.implicit(b, guess, fraction)
