"""Writes CasADi expressions as C on the vector type `lanes`, so one call serves several stages."""

import math
from collections.abc import Container, Mapping
from typing import NamedTuple

import casadi as ca
import numpy as np

from flightstack.errors import InputError
from flightstack.lie.symbolic import Expression

_OF_ONE = "exp expm1 log log1p tan asin acos atan sinh cosh tanh asinh acosh atanh erf floor ceil"
_OF_TWO = "pow fmod remainder copysign hypot"

# lanes.h defines the functions among these. Quotients are written so as to share reciprocals.
_OPERATIONS = {
    ca.OP_ASSIGN: "{}",
    ca.OP_ADD: "{} + {}",
    ca.OP_SUB: "{} - {}",
    ca.OP_MUL: "{} * {}",
    ca.OP_DIV: "{} * (1.0 / {})",
    ca.OP_NEG: "-{}",
    ca.OP_SQ: "{0} * {0}",
    ca.OP_TWICE: "{0} + {0}",
    ca.OP_INV: "1.0 / {}",
    ca.OP_SQRT: "lanes_sqrt({})",
    ca.OP_SIN: "lanes_sin({})",
    ca.OP_COS: "lanes_cos({})",
    ca.OP_ATAN2: "lanes_atan2({}, {})",
    ca.OP_FABS: "magnitude({})",
    ca.OP_SIGN: "only({0} > 0.0, all(1.0)) - only({0} < 0.0, all(1.0))",
    ca.OP_FMAX: "larger({}, {})",
    ca.OP_FMIN: "smaller({}, {})",
    ca.OP_LT: "only({} < {}, all(1.0))",
    ca.OP_LE: "only({} <= {}, all(1.0))",
    ca.OP_EQ: "only({} == {}, all(1.0))",
    ca.OP_NE: "only({} != {}, all(1.0))",
    ca.OP_NOT: "only({} == 0.0, all(1.0))",
    ca.OP_AND: "only(({} != 0.0) & ({} != 0.0), all(1.0))",
    ca.OP_OR: "only(({} != 0.0) | ({} != 0.0), all(1.0))",
    ca.OP_IF_ELSE_ZERO: "only({} != 0.0, {})",
    ca.OP_CONSTPOW: "apply_to_two(pow, {}, {})",
    **{getattr(ca, f"OP_{name.upper()}"): f"apply({name}, {{}})" for name in _OF_ONE.split()},
    **{
        getattr(ca, f"OP_{name.upper()}"): f"apply_to_two({name}, {{}}, {{}})"
        for name in _OF_TWO.split()
    },
}


class Signature(NamedTuple):
    """Of a C function that writes each output's nonzeros, or adds them to the `accumulated` one."""

    name: str
    inputs: Mapping[str, Expression]
    outputs: Mapping[str, Expression]
    accumulated: str | None = None


class _Step(NamedTuple):
    """One operation. Its value is named after its place in the list of steps."""

    text: str  # with {} for each operand
    operands: tuple[int, ...] = ()
    output: str | None = None  # the argument that it writes to; such a step has no value


def function(
    name: str,
    inputs: Mapping[str, Expression],
    outputs: Mapping[str, Expression],
    accumulated: str | None = None,
) -> str:
    signature = Signature(name, inputs, outputs, accumulated)
    steps = _steps(signature)
    return _source(signature, steps, _needed(steps, outputs))


def pair(first: Signature, second: Signature) -> str:
    """Two functions, of which the second follows the first with the same inputs and some more.

    Nothing is computed twice. Each has a last argument of SHARED_SIZE, which carries it over.
    """
    steps = _steps(second._replace(outputs={**first.outputs, **second.outputs}))
    earlier = _needed(steps, first.outputs)
    computed = {index for index in earlier if steps[index].operands}
    later = _needed(steps, second.outputs, computed)
    slots = {index: f"shared[{slot}]" for slot, index in enumerate(sorted(later & computed))}
    storing = [
        step._replace(text=f"{slots[index]} = {step.text}") if index in slots else step
        for index, step in enumerate(steps)
    ]
    loading = [_Step(slots[index]) if index in slots else step for index, step in enumerate(steps)]
    return "\n".join(
        [
            f"#define SHARED_SIZE {len(slots)}",
            _source(first, storing, earlier, "lanes *restrict shared"),
            _source(second, loading, later, "const lanes *restrict shared"),
        ]
    )


def _steps(signature: Signature) -> list[_Step]:
    name, inputs, outputs, accumulated = signature
    graph = ca.Function(name, list(inputs.values()), list(outputs.values()), {"cse": True})
    sources, targets = list(inputs), list(outputs)
    steps: list[_Step] = []
    held: dict[int, int] = {}  # the step whose value each of CasADi's registers holds
    for index in range(graph.n_instructions()):
        operation = graph.instruction_id(index)
        reads, writes = graph.instruction_input(index), graph.instruction_output(index)
        if operation == ca.OP_OUTPUT:
            target, entry = targets[writes[0]], writes[1]
            if target != accumulated:
                steps.append(_Step(f"{target}[{entry}] = {{}}", (held[reads[0]],), target))
            elif not outputs[target].nz[entry].is_zero():
                steps.append(_Step(f"{target}[{entry}] += {{}}", (held[reads[0]],), target))
            continue
        if operation == ca.OP_INPUT:
            steps.append(_Step(f"{sources[reads[0]]}[{reads[1]}]"))
        elif operation == ca.OP_CONST:
            steps.append(_Step(f"all({_number(graph.instruction_constant(index))})"))
        elif operation in _OPERATIONS:
            steps.append(_Step(_OPERATIONS[operation], tuple(held[slot] for slot in reads)))
        else:
            names = [key for key in dir(ca) if key[:3] == "OP_" and getattr(ca, key) == operation]
            raise InputError(f"CasADi's {names[0]} cannot be compiled", key="expression")
        held[writes[0]] = len(steps) - 1
    return steps


def _needed(steps: list[_Step], outputs: Container[str], known: Container[int] = ()) -> set[int]:
    """The steps that lead to these outputs, back as far as the `known` ones."""
    needed = {index for index, step in enumerate(steps) if step.output in outputs}
    for index in reversed(range(len(steps))):
        if index in needed and index not in known:
            needed.update(steps[index].operands)
    return needed


def _source(signature: Signature, steps: list[_Step], chosen: set[int], *more: str) -> str:
    arguments = [f"const lanes *restrict {source}" for source in signature.inputs]
    arguments += [f"lanes *restrict {target}" for target in signature.outputs]
    lines = [f"static void {signature.name}({', '.join([*arguments, *more])}) {{"]
    for index in sorted(chosen):
        text, operands, output = steps[index]
        text = text.format(*(f"w{operand}" for operand in operands))
        lines.append(f"  {text};" if output else f"  const lanes w{index} = {text};")
    return "\n".join([*lines, "}"])


def _number(value: float) -> str:
    return repr(value) if math.isfinite(value) else repr(value).upper().replace("INF", "INFINITY")


def pattern(name: str, matrix: Expression) -> str:
    """NAME_SIZE, and a macro EACH_NAME(DO) that expands DO(row, column, index) at each nonzero.

    The last column comes first: the recursion needs the inputs' columns soonest.
    """
    entries = [*enumerate(zip(*matrix.sparsity().get_triplet(), strict=True))][::-1]
    calls = " ".join(f"DO({row}, {column}, {index})" for index, (row, column) in entries)
    return f"#define {name}_SIZE {matrix.nnz()}\n#define EACH_{name}(DO) {calls}"


def chunks(name: str, matrix: Expression) -> str:
    """NAME_CHUNKS, and a macro EACH_NAME_CHUNK(DO) that expands DO(row, chunk, index, a, b, c, d)
    at each group of LANES entries in a row that holds a nonzero; a to d index the nonzeros, or are
    −1. The matrix is symmetric and given by its upper triangle. No group lies above the diagonal.
    """
    wide, narrow = (_chunks(name, matrix, lanes) for lanes in (4, 2))
    return f"#if LANES == 4\n{wide}\n#else\n{narrow}\n#endif"


def _chunks(name: str, matrix: Expression, lanes: int) -> str:
    height, width = matrix.shape
    indices = np.full((height, width + -width % lanes), -1)
    rows, columns = matrix.sparsity().get_triplet()
    indices[rows, columns] = np.arange(len(rows))
    groups = indices.reshape(height, -1, lanes)
    indices[columns, rows] = np.arange(len(rows))
    groups[np.arange(height)[:, None] // lanes < np.arange(groups.shape[1])] = -1
    calls = [
        f"DO({row}, {chunk}, {index}, {', '.join(map(str, [*groups[row, chunk], -1, -1][:4]))})"
        for index, (row, chunk) in enumerate(np.argwhere(groups.max(axis=2) >= 0))
    ]
    return f"#define {name}_CHUNKS {len(calls)}\n#define EACH_{name}_CHUNK(DO) {' '.join(calls)}"
