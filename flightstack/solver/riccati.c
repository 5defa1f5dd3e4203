/* The vector work of the Riccati back end: one exported function for each method of NewtonSystem
   (system.py). It takes no decisions. kernel_source.py puts lanes.h, the sizes, the sparsity
   patterns and the stage functions in front of this file.

   Whatever is independent between stages runs on blocks of LANES stages. The two sweeps go stage
   by stage, and use the lanes along the rows of small dense matrices instead. */

#define NV (NX + NU)
#define CHUNKS(count) (((count) + LANES - 1) / LANES)
#define AT(vectors, i) (((double *)(vectors))[i])

_Static_assert(NX % LANES == 0, "the sweep splits its rows between states and inputs");

/* Vectors of length NV hold the state's part and then the input's. */
typedef struct { lanes before[POINT], state[POINT], inputs[NU], defect[NX]; } Point;

typedef struct {
  mask real; /* lanes past the last stage repeat it, and are left out of every sum */
  Point points[2]; /* the iterate and the trial point */
  lanes parameters[PARAMETERS], multipliers[NX];
  lanes gradient[NV], dual[NV], pull_before[NX];
  lanes transition[TRANSITION_SIZE], inverse[INVERSE_SIZE], cross[CROSS_SIZE];
  lanes reduced[REDUCED_SIZE], own[OWN_SIZE];
  lanes target[NX], offset[NX], linear[NV], folded[NV];
  lanes step[NV], costate[NX], next_multipliers[NX];
  lanes kept_state[POINT], kept_inputs[NU], kept_multipliers[NX];
} Block;

typedef struct { /* one limit over one block */
  lanes slack[2], give[2], residual[2], multiplier, kept_multiplier, gradient[NV];
  lanes stiffness, target, predicted, slack_step, give_step, multiplier_step;
} Limit;

typedef struct { /* one stage: the cost to go from its state, and its feedback law */
  lanes hessian[NX][NX / LANES], slope[NX / LANES], gain[NU][NX / LANES];
  double lower[NU][NU], inverse_pivot[NU], feedforward[NU];
} Factor;

typedef struct { double kind, compliance[2], shape[SHAPE]; } Row; /* as posed, and relaxed */

typedef struct { /* mirrored in riccati.py */
  int64_t stages, rows;
  const Row *row;
  const double *constants, *parameters;
  double *states, *inputs, *equality_multipliers, *inequality_multipliers, *report;
  void *memory;
} Problem;

typedef struct {
  lanes constants[CONSTANTS];
  Problem problem;
  Block *block;
  Limit *limit;
  Factor *factor;
  int blocks, now, relaxed;
  double start_cost;
} Work;

#define EACH_BLOCK for (Block *b = w->block, *end = b + w->blocks; b < end; b++)
#define LIMITS_OF(b) (w->limit + ((b) - w->block) * w->problem.rows)
#define EACH_LIMIT \
  for (Limit *l = LIMITS_OF(b), *last = l + w->problem.rows; l < last; l++)
#define ROW (w->problem.row + (l - LIMITS_OF(b)))
#define COMPLIANCE (ROW->compliance[w->relaxed])
#define STAGE(k) Block *b = w->block + (k) / LANES; const int lane = (k) % LANES

size_t workspace_bytes(const Problem *p) {
  size_t block = sizeof(Block) + p->rows * sizeof(Limit);
  return sizeof(Work) + CHUNKS(p->stages) * block + p->stages * sizeof(Factor) + sizeof(lanes);
}

Work *workspace(const Problem *p) {
  Work *w = (Work *)(((uintptr_t)p->memory + sizeof(lanes) - 1) & -(uintptr_t)sizeof(lanes));
  w->problem = *p;
  w->blocks = CHUNKS(p->stages);
  w->block = (Block *)(w + 1);
  w->limit = (Limit *)(w->block + w->blocks);
  w->factor = (Factor *)(w->limit + w->blocks * p->rows);
  return w;
}

/* ---- Limits ---- */

INLINE lanes limit_value(const Row *row, const Block *b, const Point *x) {
  lanes shape[SHAPE], value = {0};
  UNROLLED(i, SHAPE) shape[i] = all(row->shape[i]);
#define DO(n) case n: limit_value_##n(x->state, x->inputs, b->parameters, shape, &value); break;
  switch ((int)row->kind) { EACH_KIND(DO) }
#undef DO
  return value;
}

/* Writes the gradient, and adds multiplier · Hessian + stiffness · gradient gradientᵀ to own. */
INLINE void limit_derivatives(const Row *row, Block *b, const Point *x, lanes multiplier,
                              lanes stiffness, lanes *gradient) {
  lanes shape[SHAPE];
  UNROLLED(i, SHAPE) shape[i] = all(row->shape[i]);
#define DO(n) case n: limit_derivatives_##n( \
    x->state, x->inputs, b->parameters, shape, &multiplier, &stiffness, gradient, b->own); break;
  switch ((int)row->kind) { EACH_KIND(DO) }
#undef DO
}

/* ---- In and out ---- */

static int is_rotation(const double *r) {
  const double *x = r, *y = r + 3, *z = r + 6;
  double error = fabs(x[0] * x[0] + x[1] * x[1] + x[2] * x[2] - 1.0) +
                 fabs(y[0] * y[0] + y[1] * y[1] + y[2] * y[2] - 1.0) +
                 fabs(x[0] * y[0] + x[1] * y[1] + x[2] * y[2]);
  UNROLLED(i, 3) error += fabs(x[(i + 1) % 3] * y[(i + 2) % 3] - x[(i + 2) % 3] * y[(i + 1) % 3] - z[i]);
  return error < 1e-6;
}

/* A quick screen, so that Python need only look for a culprit when there may be one. A row of
   parameters starts with a reference state. */
int looks_valid(const Work *w) {
  const Problem *p = &w->problem;
  int valid = 1;
  FOR(k, p->stages + 1) {
#define DO(at) valid &= is_rotation(p->states + k * POINT + at) & is_rotation(p->parameters + k * PARAMETERS + at);
    EACH_ROTATION(DO)
#undef DO
  }
  return valid;
}

/* As `SparseSystem.begin` in sparse.py, which says why. */
static void start_slacks(Work *w, double barrier) {
  EACH_BLOCK EACH_LIMIT {
    const double compliance = COMPLIANCE, margin = fmax(SLACK_FLOOR, sqrt(compliance * barrier));
    const lanes value = limit_value(ROW, b, b->points + w->now);
    lanes z = l->multiplier;
    if (compliance > 0.0) z = larger(z, value / compliance);
    const lanes s = larger(magnitude(value - compliance * z), barrier / larger(z, all(barrier / margin)));
    l->give[w->now] = l->multiplier = larger(z, barrier / s);
    l->slack[w->now] = larger(s, compliance * l->multiplier - value);
  }
}

void load(Work *w, double barrier, int warm) {
  const Problem *p = &w->problem;
  w->now = w->relaxed = 0;
  FOR(i, CONSTANTS) w->constants[i] = all(p->constants[i]);

  Point *x = w->block->points;
  lanes cost;
  FOR(i, POINT) x->state[i] = all(p->states[i]);
  FOR(i, NU) x->inputs[i] = all(0.0);
  FOR(i, PARAMETERS) w->block->parameters[i] = all(p->parameters[i]);
  stage_values(x->state, x->state, x->inputs, w->block->parameters, w->constants, &cost, x->defect);
  w->start_cost = cost[0];

  FOR(slot, w->blocks * LANES) {
    STAGE(slot);
    const int k = slot < p->stages ? slot : p->stages - 1;
    x = b->points;
    b->real[lane] = slot == k ? -1 : 0;
    FOR(i, POINT) x->before[i][lane] = p->states[k * POINT + i];
    FOR(i, POINT) x->state[i][lane] = p->states[(k + 1) * POINT + i];
    FOR(i, NU) x->inputs[i][lane] = p->inputs[k * NU + i];
    FOR(i, PARAMETERS) b->parameters[i][lane] = p->parameters[(k + 1) * PARAMETERS + i];
    FOR(i, NX) b->multipliers[i][lane] = warm ? p->equality_multipliers[k * NX + i] : 0.0;
    FOR(j, p->rows)
      LIMITS_OF(b)[j].multiplier[lane] = warm ? p->inequality_multipliers[k * p->rows + j] : 0.0;
  }
  start_slacks(w, barrier);
}

void restart(Work *w, double barrier, int relaxed) {
  w->relaxed = relaxed;
  EACH_BLOCK {
    FOR(i, NX) b->multipliers[i] = all(0.0);
    EACH_LIMIT l->multiplier = all(0.0);
  }
  start_slacks(w, barrier);
}

void keep(Work *w) {
  EACH_BLOCK {
    UNROLLED(i, POINT) b->kept_state[i] = b->points[w->now].state[i];
    UNROLLED(i, NU) b->kept_inputs[i] = b->points[w->now].inputs[i];
    UNROLLED(i, NX) b->kept_multipliers[i] = b->multipliers[i];
    EACH_LIMIT l->kept_multiplier = l->multiplier;
  }
}

void store(const Work *w) {
  const Problem *p = &w->problem;
  FOR(k, p->stages) {
    STAGE(k);
    FOR(i, POINT) p->states[(k + 1) * POINT + i] = b->kept_state[i][lane];
    FOR(i, NU) p->inputs[k * NU + i] = b->kept_inputs[i][lane];
    FOR(i, NX) p->equality_multipliers[k * NX + i] = b->kept_multipliers[i][lane];
    FOR(j, p->rows) p->inequality_multipliers[k * p->rows + j] = LIMITS_OF(b)[j].kept_multiplier[lane];
  }
}

/* ---- Values and derivatives ---- */

/* Reports the Merit of a point whose stage costs, defects and residuals are known. */
static void report_merit(const Work *w, int which, lanes stage_costs) {
  lanes penalty = {0}, logs = {0}, violation = {0};
  EACH_BLOCK {
    lanes sum = {0}, product = all(1.0);
    int factors = 0;
    UNROLLED(i, NX) sum += magnitude(b->points[which].defect[i]);
    EACH_LIMIT {
      sum += magnitude(l->residual[which]);
      penalty += only(b->real, 0.5 * COMPLIANCE * l->give[which] * l->give[which]);
      product *= l->slack[which];
      if (++factors % 8 == 0 || l + 1 == last) { /* one logarithm for eight slacks */
        logs += only(b->real, lanes_log(product));
        product = all(1.0);
      }
    }
    violation += only(b->real, sum);
  }
  double *report = w->problem.report;
  report[0] = total(penalty) + (w->relaxed ? 0.0 : w->start_cost + total(stage_costs));
  report[1] = total(logs);
  report[2] = total(violation);
}

void linearise(Work *w) {
  const Problem *p = &w->problem;
  const int now = w->now;
  const lanes cost_weight = all(!w->relaxed);
  lanes costs = {0}, primal = {0}, dual = {0}, nan = {0}, y_sum = {0}, z_sum = {0}, excess = {0};
  lanes least = all(INFINITY), greatest = all(-INFINITY);
  EACH_BLOCK {
    Point *x = b->points + now;
    lanes cost;
    stage_derivatives(x->before, x->state, x->inputs, b->parameters, w->constants, b->multipliers,
                      &cost_weight, &cost, x->defect, b->gradient, b->pull_before, b->dual,
                      b->transition, b->inverse, b->cross, b->reduced, b->own);
    costs += only(b->real, cost);
    UNROLLED(i, NX) {
      primal = larger(primal, only(b->real, magnitude(x->defect[i])));
      excess += only(b->real, magnitude(x->defect[i]));
      y_sum += only(b->real, magnitude(b->multipliers[i]));
    }
    EACH_LIMIT {
      const lanes s = l->slack[now], z = l->multiplier, value = limit_value(ROW, b, x);
      l->residual[now] = value + s - COMPLIANCE * l->give[now];
      l->stiffness = z / (s + COMPLIANCE * z);
      limit_derivatives(ROW, b, x, z, l->stiffness, l->gradient);
      UNROLLED(i, NV) b->dual[i] += z * l->gradient[i];
      if (COMPLIANCE > 0.0) dual = larger(dual, only(b->real, magnitude(l->give[now] - z)));
      if (ROW->compliance[0] == 0.0) excess += only(b->real & (value > 0.0), value);
      primal = larger(primal, only(b->real, magnitude(l->residual[now])));
      least = smaller(least, choose(b->real, s * z, least));
      greatest = larger(greatest, choose(b->real, s * z, greatest));
      z_sum += only(b->real, z);
    }
  }
  EACH_BLOCK { /* a state also enters the defect of the next stage, one lane on */
    const Block *next = b + 1 < end ? b + 1 : NULL;
    UNROLLED(i, NV) {
      lanes entry = b->dual[i] + b->gradient[i];
      if (i < NX) {
        const lanes pull = only(b->real, b->pull_before[i]);
        entry += (lanes){pull[1], pull[2], pull[3], next ? next->pull_before[i][0] : 0.0};
      }
      dual = larger(dual, only(b->real, magnitude(entry)));
      nan += only(b->real, entry - entry); /* a maximum would drop it */
    }
  }
  report_merit(w, now, costs);
  p->report[3] = total(excess);
  p->report[4] = largest(primal);
  p->report[5] = largest(dual) + total(nan);
  p->report[6] = -largest(-least);
  p->report[7] = largest(greatest);
  p->report[8] = total(y_sum + z_sum) / (p->stages * (NX + p->rows));
  p->report[9] = p->rows ? total(z_sum) / (p->stages * p->rows) : 0.0;
}

void trial(Work *w, double length) {
  const int now = w->now;
  lanes costs = {0};
  EACH_BLOCK {
    Point *x = b->points + !now;
    lanes tangent[NX], cost;
    UNROLLED(i, NX) tangent[i] = only(b->real, length * b->step[i]);
    retract(b->points[now].state, tangent, x->state);
    UNROLLED(i, NU) x->inputs[i] = b->points[now].inputs[i] + only(b->real, length * b->step[NX + i]);
    FOR(i, POINT) {
      const double first = b == w->block ? w->problem.states[i] : b[-1].points[!now].state[i][LANES - 1];
      x->before[i] = shifted_in(first, x->state[i]);
    }
    stage_values(x->before, x->state, x->inputs, b->parameters, w->constants, &cost, x->defect);
    costs += only(b->real, cost);
    EACH_LIMIT {
      l->give[!now] = l->give[now] + length * l->give_step;
      const lanes value = limit_value(ROW, b, x) - COMPLIANCE * l->give[!now];
      l->slack[!now] = larger(-value, l->slack[now] + length * l->slack_step);
      l->residual[!now] = value + l->slack[!now];
    }
  }
  report_merit(w, !now, costs);
}

void accept_trial(Work *w, double length, double multiplier_length, double barrier) {
  w->now = !w->now;
  EACH_BLOCK {
    UNROLLED(i, NX) b->multipliers[i] += only(b->real, length * (b->next_multipliers[i] - b->multipliers[i]));
    EACH_LIMIT {
      const lanes central = barrier / l->slack[w->now];
      const lanes z = l->multiplier + multiplier_length * l->multiplier_step;
      l->multiplier = smaller(larger(z, central * (1.0 / MULTIPLIER_SPREAD)), central * MULTIPLIER_SPREAD);
    }
  }
}

/* ---- The sweeps ---- */

/* The backward sweep over the matrices. The KKT matrix has the right inertia exactly when every
   input block is positive definite. The defects have full rank, so δ_c is never needed. */
int factorise(Work *w, double shift, double unused_dual_shift) {
  lanes q[NV][CHUNKS(NV)] = {0}, transition[NX][CHUNKS(NV)] = {0}, product[NX][CHUNKS(NV)];
  memset(w->factor[w->problem.stages - 1].hessian, 0, sizeof w->factor->hessian);
  for (int k = w->problem.stages - 1; k >= 0; k--) {
    STAGE(k);
    Factor *f = w->factor + k;
#define DO(i, j, n) AT(transition[i], j) = b->transition[n][lane];
    EACH_TRANSITION(DO)
#undef DO
    /* P: the later stages' cost to go, which is there already, and this state's own curvature.
       Only its upper triangle is read below, so rounding cannot build up an asymmetry. */
#define DO(i, j, n) if (j < NX) AT(f->hessian[j % NX], i) = AT(f->hessian[i % NX], j) += b->own[n][lane];
    EACH_OWN(DO)
#undef DO
    UNROLLED(i, NX) AT(f->hessian[i], i) += shift;

    /* Q = transitionᵀ P transition + the stage's other curvature */
    UNROLLED(i, NX) {
      lanes row[CHUNKS(NV)] = {0};
      UNROLLED(j, NX) {
        const double entry = i < j ? AT(f->hessian[i], j) : AT(f->hessian[j], i);
        UNROLLED(c, CHUNKS(NV)) row[c] += entry * transition[j][c];
      }
      UNROLLED(c, CHUNKS(NV)) product[i][c] = row[c];
    }
    memset(q, 0, sizeof q);
#define DO(i, j, n) AT(q[i], j) = AT(q[j], i) = b->reduced[n][lane];
    EACH_REDUCED(DO)
#undef DO
#define DO(i, j, n) if (i >= NX) AT(q[j], i) = AT(q[i], j) += b->own[n][lane];
    EACH_OWN(DO)
#undef DO
    UNROLLED(i, NU) AT(q[NX + i], NX + i) += shift;
#define DO(i, j, n) UNROLLED(c, CHUNKS(NV)) q[j][c] += b->transition[n][lane] * product[i][c];
    EACH_TRANSITION(DO)
#undef DO

    /* Eliminate the inputs: Q_uu = L D Lᵀ, which leaves L⁻¹ Q_ux in their rows. */
    lanes (*u)[CHUNKS(NV)] = q + NX;
    UNROLLED(j, NU) {
      const double pivot = AT(u[j], NX + j);
      if (!(pivot > 0.0)) return 1;
      f->inverse_pivot[j] = 1.0 / pivot;
      UNROLLED(i, NU) if (i > j) {
        const double entry = f->lower[i][j] = AT(u[j], NX + i) * f->inverse_pivot[j];
        UNROLLED(c, CHUNKS(NV)) u[i][c] -= entry * u[j][c];
      }
    }
    lanes gain[NU][NX / LANES];
    UNROLLED(j, NU) UNROLLED(c, NX / LANES) gain[j][c] = -f->inverse_pivot[j] * u[j][c];
    if (k > 0) UNROLLED(i, NX) UNROLLED(c, NX / LANES) {
      lanes entry = q[i][c];
      UNROLLED(j, NU) entry += AT(u[j], i) * gain[j][c];
      f[-1].hessian[i][c] = entry;
    }
    UNROLLED(back, NU) UNROLLED(c, NX / LANES) {
      const int j = NU - 1 - back;
      UNROLLED(i, NU) if (i > j) gain[j][c] -= f->lower[i][j] * gain[i][c];
      f->gain[j][c] = gain[j][c];
    }
  }
  return 0;
}

/* sum += P vector */
INLINE void add_hessian_times(const Factor *f, const double *vector, lanes *sum) {
  UNROLLED(i, NX) UNROLLED(c, NX / LANES) sum[c] += vector[i] * f->hessian[i][c];
}

static void sweep_backward(Work *w) {
  double later[NX] = {0};
  for (int k = w->problem.stages - 1; k >= 0; k--) {
    STAGE(k);
    Factor *f = w->factor + k;
    double offset[NX], slope[NX], r[NV];
    lanes curved[NX / LANES] = {0};
    UNROLLED(i, NX) offset[i] = b->offset[i][lane];
    add_hessian_times(f, offset, curved);
    UNROLLED(i, NX) {
      AT(f->slope, i) = slope[i] = later[i] + b->linear[i][lane];
      slope[i] += AT(curved, i);
    }
    UNROLLED(i, NV) r[i] = b->folded[i][lane];
#define DO(i, j, n) r[j] += b->transition[n][lane] * slope[i];
    EACH_TRANSITION(DO)
#undef DO
    double *u = r + NX;
    lanes fed_back[NX / LANES] = {0};
    UNROLLED(j, NU) UNROLLED(c, NX / LANES) fed_back[c] += u[j] * f->gain[j][c];
    UNROLLED(i, NX) later[i] = r[i] + AT(fed_back, i);
    UNROLLED(i, NU) UNROLLED(j, NU) if (j < i) u[i] -= f->lower[i][j] * u[j];
    UNROLLED(back, NU) {
      const int j = NU - 1 - back;
      u[j] *= -f->inverse_pivot[j];
      UNROLLED(i, NU) if (i > j) u[j] -= f->lower[i][j] * u[i];
      f->feedforward[j] = u[j];
    }
  }
}

static void sweep_forward(Work *w) {
  double v[NV] = {0}; /* the steps of the state before and of the input */
  FOR(k, w->problem.stages) {
    STAGE(k);
    const Factor *f = w->factor + k;
    double next[NX];
    UNROLLED(j, NU) {
      lanes sum = {0};
      UNROLLED(c, NX / LANES) {
        const double *part = v + LANES * c;
        sum += f->gain[j][c] * (lanes){part[0], part[1], part[2], part[3]};
      }
      b->step[NX + j][lane] = v[NX + j] = f->feedforward[j] + total(sum);
    }
    UNROLLED(i, NX) next[i] = b->offset[i][lane];
#define DO(i, j, n) next[i] += b->transition[n][lane] * v[j];
    EACH_TRANSITION(DO)
#undef DO
    lanes costate[NX / LANES];
    UNROLLED(c, NX / LANES) costate[c] = f->slope[c];
    add_hessian_times(f, next, costate);
    UNROLLED(i, NX) {
      b->step[i][lane] = v[i] = next[i];
      b->costate[i][lane] = AT(costate, i);
    }
  }
}

/* The Newton step that removes the residuals in `target`. */
static void solve(Work *w, double barrier) {
  const int now = w->now;
  EACH_BLOCK {
    lanes linear[NV], offset[NX] = {0}, folded[NV] = {0};
    UNROLLED(i, NV) linear[i] = b->gradient[i];
    EACH_LIMIT { /* the next z is `predicted` plus the stiffness times the limit's change */
      l->predicted = l->stiffness * (l->target + COMPLIANCE * l->give[now] + barrier / l->multiplier);
      UNROLLED(i, NV) linear[i] += l->predicted * l->gradient[i];
    }
#define DO(i, j, n) offset[i] += b->inverse[n] * b->target[j];
    EACH_INVERSE(DO)
#undef DO
#define DO(i, j, n) folded[j] += b->cross[n] * offset[i];
    EACH_CROSS(DO)
#undef DO
    UNROLLED(i, NX) b->offset[i] = offset[i], b->linear[i] = linear[i];
    UNROLLED(i, NU) folded[NX + i] += linear[NX + i];
    UNROLLED(i, NV) b->folded[i] = folded[i];
  }
  sweep_backward(w);
  sweep_forward(w);

  lanes slope = {0}, slack_fall = {0}, multiplier_fall = {0};
  EACH_BLOCK {
    lanes v[NV], multipliers[NX] = {0};
    UNROLLED(i, NV) {
      const lanes step = b->step[i];
      const double first = b == w->block ? 0.0 : b[-1].step[i][LANES - 1];
      v[i] = step;
      if (i < NX) v[i] = shifted_in(first, step);
      slope += only(b->real, b->gradient[i] * step);
    }
#define DO(i, j, n) b->costate[i] += only(b->real, b->cross[n] * v[j]);
    EACH_CROSS(DO)
#undef DO
#define DO(i, j, n) multipliers[j] += b->inverse[n] * b->costate[i];
    EACH_INVERSE(DO)
#undef DO
    UNROLLED(i, NX) b->next_multipliers[i] = multipliers[i];
    EACH_LIMIT {
      const lanes inverse_slack = 1.0 / l->slack[now], z = l->multiplier;
      lanes change = {0};
      UNROLLED(i, NV) change += l->gradient[i] * b->step[i];
      const lanes next = l->predicted + l->stiffness * change;
      l->multiplier_step = only(b->real, next - z);
      l->give_step = only(b->real, next - l->give[now]);
      l->slack_step = only(b->real, COMPLIANCE * l->give_step - l->target - change);
      slope += COMPLIANCE * l->give[now] * l->give_step - barrier * l->slack_step * inverse_slack;
      slack_fall = larger(slack_fall, -l->slack_step * inverse_slack);
      multiplier_fall = larger(multiplier_fall, -l->multiplier_step / z);
    }
  }
  w->problem.report[0] = total(slope);
  w->problem.report[1] = largest(slack_fall);
  w->problem.report[2] = largest(multiplier_fall);
}

void direction(Work *w, double barrier) {
  EACH_BLOCK {
    UNROLLED(i, NX) b->target[i] = b->points[w->now].defect[i];
    EACH_LIMIT l->target = l->residual[w->now];
  }
  solve(w, barrier);
}

void correction(Work *w, double barrier, double length) {
  EACH_BLOCK {
    UNROLLED(i, NX) b->target[i] = length * b->target[i] + b->points[!w->now].defect[i];
    EACH_LIMIT l->target = length * l->target + l->residual[!w->now];
  }
  solve(w, barrier);
}
