"""Algorithm 2 of the paper. The values that it does not print are IPOPT's."""

from flightstack.solver.system import Inertia, NewtonSystem

_FIRST_SHIFT, _LEAST_SHIFT, _GREATEST_SHIFT = 1e-4, 1e-20, 1e40  # δ_w⁰, δ_w^min, δ_w^max
_FIRST_GROWTH, _GROWTH, _DECAY = 100.0, 8.0, 1.0 / 3.0  # k̄_w⁺, k_w⁺, k_w⁻
_DUAL_SHIFT, _DUAL_POWER = 1e-8, 0.25  # δ̄_c, k_c


def correct_inertia(
    system: NewtonSystem, barrier: float, last_shift: float, damping: float = 0.0
) -> float | None:
    """Factorise with about the least δ_w that gives the KKT matrix l + m negative eigenvalues.

    Returns δ_w, which is 0 if no correction was needed, or None if none is enough. `damping`
    is added to the Hessian in any case.
    """
    inertia = system.factorise(barrier, damping, 0.0)
    if not inertia:
        return 0.0
    dual_shift = 0.0
    shift = max(_LEAST_SHIFT, _DECAY * last_shift) if last_shift else _FIRST_SHIFT
    while shift <= _GREATEST_SHIFT:
        if inertia == Inertia.SINGULAR:
            dual_shift = _DUAL_SHIFT * barrier**_DUAL_POWER
        inertia = system.factorise(barrier, damping + shift, dual_shift)
        if not inertia:
            return shift
        shift *= _GROWTH if last_shift else _FIRST_GROWTH
    return None


def curvature(system: NewtonSystem, barrier: float, negligible: float) -> int:
    """The sign of the least curvature that the constraints allow, or 0 if it is negligible."""
    shift = correct_inertia(system, barrier, negligible / _DECAY)  # so its first try is that
    if not shift:
        return 1  # or unknown, in which case no step could be found either
    return 0 if shift < 2.0 * negligible else -1
