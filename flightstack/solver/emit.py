"""Writes CasADi expressions as C on the vector type `lanes`, so one call serves several stages."""

from collections.abc import Collection, Mapping

import casadi as ca

from flightstack.lie.symbolic import Expression

# lanes.h defines the functions among these.
_OPERATIONS = {
    ca.OP_ADD: "{} + {}",
    ca.OP_SUB: "{} - {}",
    ca.OP_MUL: "{} * {}",
    ca.OP_DIV: "{} / {}",
    ca.OP_NEG: "-{}",
    ca.OP_SQ: "{0} * {0}",
    ca.OP_TWICE: "{0} + {0}",
    ca.OP_INV: "1.0 / {}",
    ca.OP_SQRT: "lanes_sqrt({})",
    ca.OP_SIN: "lanes_sin({})",
    ca.OP_COS: "lanes_cos({})",
    ca.OP_ATAN2: "lanes_atan2({}, {})",
    ca.OP_FMAX: "larger({}, {})",
    ca.OP_LT: "only({} < {}, all(1.0))",
    ca.OP_LE: "only({} <= {}, all(1.0))",
    ca.OP_NOT: "only({} == 0.0, all(1.0))",
    ca.OP_IF_ELSE_ZERO: "only({} != 0.0, {})",
}


def function(
    name: str,
    inputs: Mapping[str, Expression],
    outputs: Mapping[str, Expression],
    accumulate: Collection[str] = (),
) -> str:
    """A C function that writes each output's nonzeros, or adds them if told to accumulate."""
    graph = ca.Function(name, list(inputs.values()), list(outputs.values()), {"cse": True})
    sources, targets = list(inputs), list(outputs)
    arguments = [f"const lanes *restrict {source}" for source in sources]
    arguments += [f"lanes *restrict {target}" for target in targets]
    lines = [f"static __attribute__((noinline)) void {name}({', '.join(arguments)}) {{"]
    lines.append(f"  lanes {', '.join(f'w{slot}' for slot in range(graph.sz_w() + 1))};")
    for index in range(graph.n_instructions()):
        operation = graph.instruction_id(index)
        reads, writes = graph.instruction_input(index), graph.instruction_output(index)
        if operation == ca.OP_OUTPUT:
            target = targets[writes[0]]
            assign = "+=" if target in accumulate else "="
            lines.append(f"  {target}[{writes[1]}] {assign} w{reads[0]};")
            continue
        if operation == ca.OP_INPUT:
            value = f"{sources[reads[0]]}[{reads[1]}]"
        elif operation == ca.OP_CONST:
            value = f"all({graph.instruction_constant(index)!r})"
        else:
            value = _OPERATIONS[operation].format(*(f"w{slot}" for slot in reads))
        lines.append(f"  w{writes[0]} = {value};")
    return "\n".join([*lines, "}"])


def pattern(name: str, matrix: Expression) -> str:
    """NAME_SIZE, and a macro EACH_NAME(DO) that expands DO(row, column, index) at each nonzero."""
    entries = enumerate(zip(*matrix.sparsity().get_triplet(), strict=True))
    calls = " ".join(f"DO({row}, {column}, {index})" for index, (row, column) in entries)
    return f"#define {name}_SIZE {matrix.nnz()}\n#define EACH_{name}(DO) {calls}"
