"""The C source of a stage model's kernel: its derivatives, set in front of the C files here."""

import functools
import hashlib
from collections.abc import Iterator
from importlib import resources
from itertools import pairwise
from pathlib import Path

import casadi as ca

from flightstack.lie import manifold, symbolic
from flightstack.lie.manifold import Chart
from flightstack.lie.symbolic import Expression
from flightstack.solver import stages, system
from flightstack.solver.riccati import emit
from flightstack.solver.stages import Limit, StageModel

_HEADERS = ("lanes.h", "kind.h")
_FILES = (
    "workspace.h",
    "transfer.c",
    "evaluate.c",
    "solve.c",
    "factorise.c",
    "methods.c",
    "copier.c",
)
_SETTINGS = {name: value for name, value in vars(system).items() if isinstance(value, float)}


@functools.cache
def generator_digest() -> str:
    """Names all that `kernel_source` depends on, besides the model."""
    modules = [__file__, *(each.__file__ for each in (emit, stages, manifold, symbolic))]
    texts = [Path(str(name)).read_text(encoding="utf-8") for name in modules]
    texts += [*map(_read, _HEADERS + _FILES), f"{ca.__version__} {_SETTINGS}"]
    return hashlib.sha256("".join(texts).encode()).hexdigest()


def kernel_source(model: StageModel) -> str:
    chart = model.chart()
    used = ca.vertcat(model.cost, model.defect, *(limit.values for limit in model.limits))
    parameters, sources = _gathered(used, model.parameters, model.next_parameters)
    given = {name: getattr(model, name) for name in ("before", "inputs", "state")}
    given |= {"parameters": parameters, "constants": model.constants}
    limits = [_Limit(f"limit_{kind}", limit, chart) for kind, limit in enumerate(model.limits)]
    curvature = ca.Sparsity(chart.tangent.numel(), chart.tangent.numel())
    for limit in limits:
        curvature = curvature + limit.curvature.sparsity()
    functions, patterns = _stage_functions(model, chart, given, curvature)
    numbers = {
        "POINT": model.manifold.size,
        "NX": model.manifold.dimension,
        "NU": model.inputs.numel(),
        "FREE": len(model.free),
        "FREE_ENTRIES": ", ".join(map(str, model.free)),
        "ROW": model.parameters.numel(),
        "PARAMETERS": parameters.numel(),
        "CONSTANTS": model.constants.numel(),
        "MOST_ENTRIES": max(limit.values.numel() for limit in model.limits),
        "CURVATURE_SIZE": curvature.nnz(),
        "EQUALITY_SHIFT": stages.EQUALITY_SHIFT,
        **_SETTINGS,
    }
    tangent = ca.SX.sym("tangent", model.manifold.dimension)
    moved = ca.densify(model.manifold.retract(model.state, tangent))
    start = {"before": model.before, "row": model.parameters, "constants": model.constants}
    return "\n".join(
        [
            *map(_read, _HEADERS),
            *(f"#define {name} {number}" for name, number in numbers.items()),
            f"#define EACH_ROTATION(DO) {' '.join(f'DO({at})' for at, _ in model.rotations)}",
            f"static const Source parameter_sources[] = {sources};",
            *(emit.pattern(name.upper(), matrix) for name, matrix in patterns.items()),
            emit.chunks("REDUCED", patterns["reduced"]),
            emit.chunks("OWN", patterns["own"]),
            emit.function("retract", {"state": model.state, "tangent": tangent}, {"moved": moved}),
            emit.function("start_cost", start, {"cost": model.start_cost}),
            functions,
            *(part for limit in limits for part in limit.source(given, curvature)),
            f"static const Kind kinds[] = {{{', '.join(limit.record for limit in limits)}}};",
            *map(_read, _FILES),
        ]
    )


def _read(name: str) -> str:
    return (resources.files(__package__) / name).read_text(encoding="utf-8")


def _gathered(expression: Expression, now: Expression, then: Expression) -> tuple[Expression, str]:
    """Those parameters of nodes k and k + 1 that the expression uses, and C's table of them."""
    used = {symbol.element_hash() for symbol in ca.symvar(expression)}
    found = {
        f"{{{column}, {shift}}}": symbol
        for shift, row in enumerate((now, then))
        for column, symbol in enumerate(row.elements())
        if symbol.element_hash() in used
    }
    return ca.vertcat(ca.SX(0, 1), *found.values()), f"{{{', '.join(found)}}}"


class _Limit:
    """A `Kind` of kind.h: a limit's values, its Jacobian and what it adds to the Hessian."""

    def __init__(self, name: str, limit: Limit, chart: Chart) -> None:
        self._name, self._values, self._step = name, limit.values, chart.tangent
        self._shape, self._sources = _gathered(*limit)
        count = limit.values.numel()
        self._weights, self._stiffness = ca.SX.sym("weights", count), ca.SX.sym("stiffness", count)
        jacobian = chart.jacobian(limit.values)
        self.curvature = ca.triu(
            chart.hessian(ca.dot(self._weights, limit.values))
            + jacobian.T @ ca.diag(self._stiffness) @ jacobian
        )
        # Only the entries that vary are stored; those of a bound, for one, are all 1.
        entries = jacobian.nonzeros()
        varying = [index for index, entry in enumerate(entries) if not entry.is_constant()]
        self._varying = ca.vertcat(ca.SX(0, 1), *(entries[index] for index in varying))
        self._stored, self._jacobian = ca.SX.sym("stored", len(varying)), ca.SX(jacobian)
        for index, symbol in zip(varying, self._stored.elements(), strict=True):
            self._jacobian.nz[index] = symbol

    @property
    def record(self) -> str:
        sizes = [str(each.numel()) for each in (self._values, self._shape, self._stored)]
        parts = ("sources", "values", "derivatives", "pull", "change")
        return f"{{{', '.join([*sizes, *(f'{self._name}_{part}' for part in parts)])}}}"

    def source(self, given: dict[str, Expression], curvature: ca.Sparsity) -> Iterator[str]:
        name, given, active = self._name, given | {"shape": self._shape}, ca.SX.sym("active")
        yield f"static const Source {name}_sources[] = {self._sources};"
        yield emit.function(f"{name}_values", given, {"values": self._values})
        # Where the limit does not apply its derivatives may be NaN, which no zero weight removes.
        outputs = {
            "values": self._values,
            "jacobian": ca.if_else(active, self._varying, 0),
            "curvature": ca.project(ca.if_else(active, self.curvature, 0), curvature),
        }
        given |= {"active": active, "multipliers": self._weights, "stiffness": self._stiffness}
        yield emit.function(f"{name}_derivatives", given, outputs, "curvature")
        stored = {"jacobian": self._stored}
        pull = {"sum": ca.densify(self._jacobian.T @ self._weights)}
        yield emit.function(f"{name}_pull", stored | {"weights": self._weights}, pull, "sum")
        change = {"change": ca.densify(self._jacobian @ self._step)}
        yield emit.function(f"{name}_change", stored | {"step": self._step}, change)


def _stage_functions(
    model: StageModel, chart: Chart, given: dict[str, Expression], curvature: ca.Sparsity
) -> tuple[str, dict[str, Expression]]:
    """The functions that evaluate and linearise a stage, and the latter's sparse matrices.

    With w = (ξ_k, ξ_u) and n = ξ_{k+1}, the linearised defect c + C_w w + C_n n = 0 gives
    n = transition · w + inverse · c. The Hessian, with the limits' curvature, has the block `own`
    in n. Its terms in nᵀ cross w are folded through the transition into its block in w, `reduced`.
    `DefectModel` explains `bend` and `twist`.
    """
    states = model.manifold.dimension
    width = states + model.inputs.numel()
    multipliers, cost_weight = ca.SX.sym("multipliers", states), ca.SX.sym("cost_weight")
    of_limits = ca.SX.sym("curvature", curvature)

    defect = model.defect_model(chart, multipliers)
    jacobian = chart.jacobian(defect.linear)
    solved = -_solve(jacobian[:, width:], ca.horzcat(jacobian[:, :width], defect.unmixing))
    transition, inverse = solved[:, :width], solved[:, width:]
    hessian = chart.hessian(cost_weight * chart.model(model.cost) + defect.weighted)
    hessian = ca.triu(hessian) + of_limits
    cross = hessian[:width, width:].T
    folded = transition.T @ cross
    patterns = {
        "transition": transition,
        "inverse": inverse,
        "cross": cross,
        "bend": defect.bend,
        "twist": defect.twist,
        "reduced": hessian[:width, :width] + ca.triu(folded + folded.T),
        "own": hessian[width:, width:],
    }

    gradient = ca.densify(cost_weight * chart.gradient(model.cost))
    outputs = {"gradient": gradient, "pull": ca.densify(gradient + chart.gradient(defect.weighted))}
    more = {"multipliers": multipliers, "cost_weight": cost_weight, "curvature": of_limits}
    source = emit.pair(
        emit.Signature("stage_values", given, {"cost": model.cost, "defect": model.defect}),
        emit.Signature("stage_derivatives", given | more, outputs | patterns, "pull"),
    )
    return source, patterns


def _solve(matrix: Expression, right_side: Expression) -> Expression:
    """By substitution through the block-triangular form. CasADi's QR would fill the zeros in."""
    _, rows, columns, starts, *_ = matrix.sparsity().btf()
    solution = ca.SX(*right_side.shape)
    for first, end in pairwise(starts):
        block_rows, block_columns = rows[first:end], columns[first:end]
        block = matrix[block_rows, block_columns]
        inverse = ca.inv_minor(block) if end - first <= 3 else ca.inv(block)
        rest = right_side[block_rows, :] - matrix[block_rows, :] @ solution
        solution[block_columns, :] = inverse @ rest
    return ca.sparsify(solution)
