"""Time steps that follow the data."""

from dataclasses import dataclass

import numpy as np

from skfem_iga.heat.krylov import DECAY_FLOOR
from skfem_iga.heat.means import Means
from skfem_iga.heat.system import Evolution, LinearMap, System, require_factor
from skfem_iga.support.arrays import Array
from skfem_iga.support.checks import positive_number, real_number
from skfem_iga.support.feedback import progress_bar

MAX_STEPS = 1_000_000
_LEAST_STEPS = 50
_SHORTEST = 1e-13  # Of the time: such a step is taken whatever its error, to pass a jump.

# Hairer and Wanner's L-stable SDIRK method of order 4, with an embedded one of order 3.
_DIAGONAL = 1 / 4
_TABLEAU = np.array(
    [
        [1 / 4, 0, 0, 0, 0],
        [1 / 2, 1 / 4, 0, 0, 0],
        [17 / 50, -1 / 25, 1 / 4, 0, 0],
        [371 / 1360, -137 / 2720, 15 / 544, 1 / 4, 0],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4],
    ]
)
_ERROR_WEIGHTS = _TABLEAU[-1] - [59 / 48, -17 / 96, 225 / 32, -85 / 12, 0]
_NODES = _TABLEAU.sum(axis=1)
# No stage lies in a step's first quarter. A jump there shows against the extrapolated load.
_JUST_AFTER = 1e-9
_EXTRAPOLATION = np.linalg.solve(np.vander(_NODES - _JUST_AFTER).T, [0, 0, 0, 0, 1])


@dataclass(frozen=True, kw_only=True)
class AdaptiveSteps:
    """Implicit Runge-Kutta steps of order four, each as long as the tolerance allows.

    This is the default if data depend on time, or if the reaction is negative somewhere. The data
    may jump in time.

    Parameters
    ----------
    tol
        The estimated error of each step in L2, relative to the solution's norm. Where that is
        below a thousandth of the initial value's or of the source's response, the thousandth
        takes its place.
    max_step
        By default a fiftieth of the last time. **A pulse much shorter than this may be stepped
        over unseen**: set it to the pulse's length.

    Examples
    --------
    >>> from skfem_iga import BasisNURBS, ElementNURBS, HeatEquation, MeshNURBS
    >>> basis = BasisNURBS(MeshNURBS.init_sphere(), ElementNURBS(2))
    >>> heat = HeatEquation(basis, source=lambda x, t: 100.0 * (0.3 < t < 0.305))
    >>> print(f"{heat.solve([1.0], integrator=AdaptiveSteps(max_step=0.005)).max():.4f}")
    0.5000
    """

    tol: float = 1e-6
    max_step: float | None = None

    def __post_init__(self) -> None:
        real_number("tol", self.tol, 1e-12, 0.1)
        if self.max_step is not None:
            positive_number("max_step", self.max_step)

    def _check_times(self, times: Array) -> None:
        if self.max_step is not None and times.max() > MAX_STEPS * self.max_step:
            raise ValueError(
                f"Reaching t = {times.max():g} takes more than the limit of {MAX_STEPS:.0e} "
                f"steps of max_step = {self.max_step:g}. Raise max_step."
            )

    def _integrate(self, evolution: Evolution, times: Array, progress: bool) -> Array:
        system, solutions = evolution.system, evolution.system.vectors(len(times))
        solutions[:] = evolution.initial
        if not times[-1]:
            return solutions
        # A large constant must not loosen the tolerance.
        level = Means(system, evolution.conserving).of_values(evolution.initial)
        longest = self.max_step or times[-1] / _LEAST_STEPS
        if evolution.growth:
            longest = min(longest, 0.5 / evolution.growth)
        u, t, step, taken = evolution.initial - level, 0.0, longest, 0
        floor = DECAY_FLOOR * _typical_size(evolution, u, times[-1], longest)
        stepper = _Stepper(evolution)
        with progress_bar("Stepping", len(times), "times", progress) as bar:
            for solution, end in zip(solutions, times, strict=True):
                while t < end:
                    if (taken := taken + 1) > MAX_STEPS:
                        raise RuntimeError(
                            f"AdaptiveSteps took {MAX_STEPS:.0e} steps to t = {t:g}. Raise its "
                            "tol, or smooth the data in time."
                        )
                    count = np.ceil((end - t) / step * (1 - 1e-9))
                    dt = (end - t) / count
                    candidate, error = stepper.step(u, t, dt)
                    allowed = self.tol * np.maximum(_norm(system, candidate), floor)
                    excess = float((error / (allowed + 1e-30 * error + 1e-300)).max())
                    if not np.isfinite(excess):
                        raise ValueError("The solution overflows. Rescale the data.")
                    if excess <= 1 or dt <= _SHORTEST * (t or end):
                        u, t, excess = candidate, end if count == 1 else t + dt, min(excess, 1)
                    step = min(_next_step(step, dt, excess), longest)
                if end:
                    solution[:] = u + level
                bar.update()
        return solutions


def _next_step(step: float, taken: float, excess: float) -> float:
    """Change the step only if that is worth a new factorisation."""
    factor = float(np.clip(0.9 * max(excess, 1e-8) ** -0.25, 0.1, 5))
    if excess > 1:
        return taken * min(factor, 0.8)
    return max(step, taken * factor) if factor > 1.4 else step


class _Stepper:
    def __init__(self, evolution: Evolution) -> None:
        self._system, self._load = evolution.system, evolution.load
        self._slopes = self._system.vectors(len(_NODES))
        self._factored: tuple[float, LinearMap] | None = None

    def step(self, u: Array, t: float, dt: float) -> tuple[Array, Array]:
        """Return the solution after one step, and the norm of its estimated error."""
        system = self._system
        if self._factored is None or abs(dt / self._factored[0] - 1) > 1e-13:
            self._factored = dt, require_factor(system, _DIAGONAL * dt).solve
        solve, jump = self._factored[1], self._load(t + _JUST_AFTER * dt)
        for i, node in enumerate(_NODES):
            load = self._load(t + min(node, 1 - 1e-13) * dt)
            jump = jump - _EXTRAPOLATION[i] * load
            stage = u + self._sum(dt * _TABLEAU[i, :i]) if i else u
            self._slopes[i] = solve(load - system.stiffness(stage))
        # The solve keeps modes that have already decayed out of the estimate.
        errors = system.mass(self._sum(dt * _ERROR_WEIGHTS)), _NODES[0] * dt * jump
        error = sum(_norm(system, solve(part)) for part in errors)
        return u + self._sum(dt * _TABLEAU[-1]), np.asarray(error)

    def _sum(self, weights: Array) -> Array:
        coefficients = weights[None, :, None].repeat(self._slopes.shape[-1], axis=2)
        return self._system.combine(coefficients, self._slopes[: len(weights)])[0]


def _norm(system: System, x: Array) -> Array:
    return np.sqrt(system.dot(x, system.mass(x)).clip(0))


def _typical_size(evolution: Evolution, initial: Array, end: float, step: float) -> Array:
    """Return the largest norm of the initial value and of what the load makes in one step."""
    solve, system = require_factor(evolution.system, step).solve, evolution.system
    times = (np.arange(_LEAST_STEPS) + 0.382) * end / _LEAST_STEPS
    responses = [_norm(system, solve(step * evolution.load(t))) for t in times]
    return np.max([_norm(system, initial), *responses], axis=0)
