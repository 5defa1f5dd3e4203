"""The C source of a stage model's kernel: its derivatives, set into riccati.c."""

from importlib import resources

import casadi as ca

from flightstack.lie.manifold import Chart, Product, Vectors
from flightstack.lie.symbolic import Expression
from flightstack.solver import emit
from flightstack.solver.stages import StageModel
from flightstack.solver.system import MULTIPLIER_SPREAD, SLACK_FLOOR


def kernel_source(model: StageModel) -> str:
    sizes = {
        "POINT": model.manifold.size,
        "NX": model.manifold.dimension,
        "NU": model.inputs.numel(),
        "PARAMETERS": model.parameters.numel(),
        "CONSTANTS": model.constants.numel(),
        "SHAPE": model.shape.numel(),
        "SLACK_FLOOR": SLACK_FLOOR,
        "MULTIPLIER_SPREAD": MULTIPLIER_SPREAD,
    }
    multiplier, stiffness = ca.SX.sym("multiplier"), ca.SX.sym("stiffness")
    chart = Chart(*model.own)
    gradients = [chart.gradient(limit) for limit in model.limits]
    curvatures = [
        ca.triu(multiplier * chart.hessian(limit) + stiffness * (gradient @ gradient.T))
        for limit, gradient in zip(model.limits, gradients, strict=True)
    ]
    derivatives, patterns = _stage_derivatives(model, curvatures)

    tangent = ca.SX.sym("tangent", model.manifold.dimension)
    moved = ca.densify(model.manifold.retract(model.state, tangent))
    values = {"cost": model.cost, "defect": model.defect}
    parts = [
        *(f"#define {name} {size}" for name, size in sizes.items()),
        f"#define EACH_ROTATION(DO) {' '.join(f'DO({at})' for at in model.rotations)}",
        f"#define EACH_KIND(DO) {' '.join(f'DO({kind})' for kind in range(len(model.limits)))}",
        *(emit.pattern(name.upper(), matrix) for name, matrix in patterns.items()),
        emit.function("retract", {"state": model.state, "tangent": tangent}, {"moved": moved}),
        emit.function("stage_values", _arguments(model), values),
        derivatives,
    ]
    given = {name: getattr(model, name) for name in ("state", "inputs", "parameters", "shape")}
    weights = {"multiplier": multiplier, "stiffness": stiffness}
    for kind, limit in enumerate(model.limits):
        outputs = {
            "gradient": ca.densify(gradients[kind]),
            "own": ca.project(curvatures[kind], patterns["own"].sparsity()),
        }
        parts.append(emit.function(f"limit_value_{kind}", given, {"value": limit}))
        parts.append(emit.function(f"limit_derivatives_{kind}", given | weights, outputs, ["own"]))

    folder = resources.files(__package__)
    files = [(folder / name).read_text(encoding="utf-8") for name in ("lanes.h", "riccati.c")]
    return "\n".join([files[0], *parts, files[1]])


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

    jacobian = chart.jacobian(model.defect)
    inverse = -ca.sparsify(ca.solve(jacobian[:, width:], ca.SX.eye(states)))
    transition = inverse @ jacobian[:, :width]
    hessian = chart.hessian(cost_weight * model.cost + ca.dot(multipliers, model.defect))
    cross, input_block = hessian[width:, :width], hessian[states:width, states:width]
    folded = transition.T @ cross
    outer = hessian[:width, :width] - ca.diagcat(ca.SX(states, states), input_block)
    own = ca.triu(ca.diagcat(hessian[width:, width:], input_block))
    for curvature in limit_curvatures:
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
