"""The C source of a stage model's kernel: its derivatives, set in front of the C files here."""

from collections.abc import Iterator
from importlib import resources

import casadi as ca

from flightstack.lie.manifold import Chart, Product, Vectors
from flightstack.lie.symbolic import Expression
from flightstack.solver.riccati import emit
from flightstack.solver.stages import StageModel
from flightstack.solver.system import MULTIPLIER_SPREAD, SLACK_FLOOR

_FILES = ("workspace.h", "transfer.c", "evaluate.c", "solve.c", "factorise.c")


def kernel_source(model: StageModel) -> str:
    limits = _Limits(model)
    derivatives, patterns = _stage_derivatives(model, limits.curvatures)
    numbers = {
        "POINT": model.manifold.size,
        "NX": model.manifold.dimension,
        "NU": model.inputs.numel(),
        "PARAMETERS": model.parameters.numel(),
        "CONSTANTS": model.constants.numel(),
        "SHAPE": model.shape.numel(),
        "SLACK_FLOOR": SLACK_FLOOR,
        "MULTIPLIER_SPREAD": MULTIPLIER_SPREAD,
    }
    tangent = ca.SX.sym("tangent", model.manifold.dimension)
    moved = ca.densify(model.manifold.retract(model.state, tangent))
    values = {"cost": model.cost, "defect": model.defect}
    return "\n".join(
        [
            _read("lanes.h"),
            *(f"#define {name} {number}" for name, number in numbers.items()),
            f"#define EACH_ROTATION(DO) {' '.join(f'DO({at})' for at in model.rotations)}",
            *(emit.pattern(name.upper(), matrix) for name, matrix in patterns.items()),
            emit.chunks("TRANSITION", patterns["transition"]),
            emit.chunks("REDUCED", patterns["reduced"], symmetric=True),
            emit.chunks("OWN", patterns["own"], symmetric=True),
            emit.function("retract", {"state": model.state, "tangent": tangent}, {"moved": moved}),
            emit.function("stage_values", _arguments(model), values),
            derivatives,
            *limits.source(patterns["own"]),
            *map(_read, _FILES),
        ]
    )


def _read(name: str) -> str:
    return (resources.files(__package__) / name).read_text(encoding="utf-8")


class _Limits:
    """Each kind of limit: its value, its gradient and what it adds to the stage's Hessian."""

    def __init__(self, model: StageModel) -> None:
        self._model = model
        self._weights = {name: ca.SX.sym(name) for name in ("multiplier", "stiffness")}
        multiplier, stiffness = self._weights.values()
        chart = Chart(*model.own)
        self._gradients = [chart.gradient(limit) for limit in model.limits]
        self.curvatures = [
            ca.triu(multiplier * chart.hessian(limit) + stiffness * (gradient @ gradient.T))
            for limit, gradient in zip(model.limits, self._gradients, strict=True)
        ]

    def source(self, own: Expression) -> Iterator[str]:
        """A gradient is stored as a window of WINDOW entries, which starts where its kind says."""
        model, spans = self._model, [gradient.row() for gradient in self._gradients]
        window = max(span[-1] - span[0] + 1 for span in spans)
        starts = [min(span[0], own.size1() - window) for span in spans]
        yield f"#define WINDOW {window}\n#define WINDOW_STARTS {', '.join(map(str, starts))}"
        yield f"#define EACH_KIND(DO) {' '.join(f'DO({kind})' for kind in range(len(spans)))}"
        given = {name: getattr(model, name) for name in ("state", "inputs", "parameters", "shape")}
        for kind, start in enumerate(starts):
            outputs = {
                "gradient": ca.densify(self._gradients[kind][start : start + window]),
                "own": ca.project(self.curvatures[kind], own.sparsity()),
            }
            yield emit.function(f"limit_value_{kind}", given, {"value": model.limits[kind]})
            yield emit.function(f"limit_derivatives_{kind}", given | self._weights, outputs, "own")


def _arguments(model: StageModel) -> dict[str, Expression]:
    names = ("before", "state", "inputs", "parameters", "constants")
    return {name: getattr(model, name) for name in names}


def _stage_derivatives(
    model: StageModel, limit_curvatures: list[Expression]
) -> tuple[str, dict[str, Expression]]:
    """The function that linearises a stage, and the sparse matrices that it writes.

    With w = (ξ_k, ξ_u) and n = ξ_{k+1}, the linearised defect c + C_w w + C_n n = 0 gives
    n = transition · w + inverse · c. The Hessian's terms in nᵀ cross w are folded into `reduced`
    through the transition. Its diagonal blocks in n and in ξ_u stay apart, as `own`, since the
    limits and the inertia correction add to them.
    """
    states, inputs = model.manifold.dimension, model.inputs.numel()
    width = states + inputs
    manifold = Product([model.manifold, Vectors(inputs), model.manifold])
    chart = Chart(manifold, ca.vertcat(model.before, model.inputs, model.state))
    multipliers, cost_weight = ca.SX.sym("multipliers", states), ca.SX.sym("cost_weight")

    defect, weighted_defect = model.defect_model(chart, multipliers)
    jacobian = chart.jacobian(defect)
    inverse = -ca.sparsify(ca.solve(jacobian[:, width:], ca.SX.eye(states)))
    transition = inverse @ jacobian[:, :width]
    hessian = chart.hessian(cost_weight * chart.model(model.cost) + weighted_defect)
    cross, input_block = hessian[width:, :width], hessian[states:width, states:width]
    folded = transition.T @ cross
    outer = hessian[:width, :width] - ca.diagcat(ca.SX(states, states), input_block)
    own = ca.triu(ca.diagcat(hessian[width:, width:], input_block))
    for curvature in [ca.SX.eye(width), *limit_curvatures]:
        own = ca.project(own, own.sparsity() + curvature.sparsity())
    patterns = {
        "transition": transition,
        "inverse": inverse,
        "cross": cross,
        "reduced": ca.triu(ca.sparsify(outer) + folded + folded.T),
        "own": own,
    }

    pull = ca.densify(jacobian.T @ multipliers)
    outputs = {
        "cost": model.cost,
        "defect": model.defect,
        "gradient": ca.densify(cost_weight * Chart(*model.own).gradient(model.cost)),
        "pull_before": pull[:states],
        "pull": ca.vertcat(pull[width:], pull[states:width]),
    }
    arguments = _arguments(model) | {"multipliers": multipliers, "cost_weight": cost_weight}
    return emit.function("stage_derivatives", arguments, outputs | patterns), patterns
