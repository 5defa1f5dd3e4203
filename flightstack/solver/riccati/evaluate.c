/* Values and derivatives, at the iterate and at trial points. */

/* The state before each stage of a block. Spare lanes get some finite state. */
INLINE void states_before(const Work *w, const Block *b, int which, lanes *before) {
  const lanes *earlier = b == w->block ? w->start : b[-1].points[which].state;
  FOR(i, POINT) before[i] = previous(earlier[i], b->points[which].state[i]);
}

typedef struct { lanes cost, violation; Product slacks; } Merit;

INLINE Merit no_merit(void) { return (Merit){.slacks.mantissa = all(1.0)}; }

/* Adds a block whose defects and residuals are known. */
INLINE void add_merit(Merit *merit, const Work *w, const Block *b, int which, lanes cost) {
  lanes violation = {0};
  if (w->relaxed) cost = all(0.0);
  UNROLLED(i, NX) violation += magnitude(b->points[which].defect[i]);
  EACH_LIMIT {
    violation += magnitude(l->residual[which]);
    cost += 0.5 * COMPLIANCE * l->give[which] * l->give[which];
    multiply(&merit->slacks, choose(b->real, l->slack[which], all(1.0)));
  }
  merit->cost += only(b->real, cost);
  merit->violation += only(b->real, violation);
}

INLINE void report_merit(const Work *w, Merit merit) {
  w->problem.report[0] = total(merit.cost) + (w->relaxed ? 0.0 : w->start_cost);
  w->problem.report[1] = logarithm(merit.slacks);
  w->problem.report[2] = total(merit.violation);
}

/* Writes the gradient, and adds z · Hessian + stiffness · gradient gradientᵀ to `own`. */
INLINE void limit_derivatives(const Row *row, Block *b, const Point *x, Limit *l) {
  lanes shape[SHAPE];
  UNROLLED(i, SHAPE) shape[i] = all(row->shape[i]);
#define DO(n) \
  case n: \
    limit_derivatives_##n(x->state, x->inputs, b->parameters, shape, &l->multiplier, \
                          &l->stiffness, l->gradient, b->own); \
    break;
  switch ((int)row->kind) { EACH_KIND(DO) }
#undef DO
}

typedef struct { lanes largest, sum; } Norm; /* the sum keeps a NaN, which a maximum can drop */

INLINE void add_entry(Norm *norm, lanes entry) {
  norm->largest = larger(norm->largest, magnitude(entry));
  norm->sum += magnitude(entry);
}

void linearise(Work *w) {
  const Problem *p = &w->problem;
  const int now = w->now;
  const lanes cost_weight = all(!w->relaxed);
  Merit merit = no_merit();
  lanes infeasibility = {0}, primal = {0}, y_sum = {0}, z_sum = {0};
  lanes products = {0};
  Norm dual = {0};
  /* A state also enters the next stage's defect, so its gradient waits for the next block. */
  lanes waiting[NX] = {0}, waiting_pull[NX] = {0};
  EACH_BLOCK {
    const mask real = b->real;
    Point *x = b->points + now;
    lanes cost, before[POINT], pull_before[NX], pull[NV];
    states_before(w, b, now, before);
    FETCH(1, parameters, target, 0, 2);
    FETCH_LIMITS(0, 0, 1);
    stage_derivatives(before, x->state, x->inputs, b->parameters, w->constants, b->multipliers,
                      &cost_weight, &cost, x->defect, b->gradient, pull_before, pull,
                      b->transition, b->inverse, b->cross, b->reduced, b->own);
    FETCH(1, parameters, target, 1, 2);
    fetch(w, b[1].points + now, b[1].points + now + 1, 0, 1);
    FOR(i, NX) {
      const lanes defect = only(real, magnitude(x->defect[i]));
      primal = larger(primal, defect);
      infeasibility += defect;
      y_sum += only(real, magnitude(b->multipliers[i]));
    }
    EACH_LIMIT {
      const lanes s = l->slack[now], z = l->multiplier, value = limit_value(row, b, x);
      l->residual[now] = value + s - COMPLIANCE * l->give[now];
      l->stiffness = z / (s + COMPLIANCE * z);
      limit_derivatives(row, b, x, l);
      UNROLLED(i, WINDOW) WINDOW_OF(pull)[i] += z * l->gradient[i];
      if (COMPLIANCE > 0.0) add_entry(&dual, only(real, l->give[now] - z));
      if (row->compliance[0] == 0.0) infeasibility += only(real & (value > 0.0), value);
      primal = larger(primal, only(real, magnitude(l->residual[now])));
      products = larger(products, only(real, s * z));
      z_sum += only(real, z);
    }
    FOR(i, NU) add_entry(&dual, only(real, pull[NX + i] + b->gradient[NX + i]));
    FOR(i, NX) {
      const lanes back = only(real, pull_before[i]);
      if (b > w->block) add_entry(&dual, waiting[i] + following(waiting_pull[i], back));
      waiting[i] = only(real, pull[i] + b->gradient[i]);
      waiting_pull[i] = back;
    }
    add_merit(&merit, w, b, now, cost);
  }
  FOR(i, NX) add_entry(&dual, waiting[i] + following(waiting_pull[i], all(0.0)));
  report_merit(w, merit);
  p->report[3] = total(infeasibility);
  p->report[4] = largest(primal);
  p->report[5] = isnan(total(dual.sum)) ? NAN : largest(dual.largest);
  p->report[6] = largest(products);
  p->report[7] = total(y_sum + z_sum) / (p->stages * (NX + p->rows));
  p->report[8] = p->rows ? total(z_sum) / (p->stages * p->rows) : 0.0;
}

void trial(Work *w) {
  const double length = w->problem.request[0];
  const int now = w->now;
  Merit merit = no_merit();
  EACH_BLOCK {
    Point *x = b->points + !now;
    lanes step[NV], before[POINT], cost;
    FETCH(1, points, multipliers, 0, 1);
    FETCH(1, step, next_multipliers, 0, 1);
    FOR(i, NV) step[i] = only(b->real, length * b->step[i]);
    retract(b->points[now].state, step, x->state);
    FOR(i, NU) x->inputs[i] = b->points[now].inputs[i] + step[NX + i];
    FETCH_LIMITS(1, 0, 1);
    states_before(w, b, !now, before);
    stage_values(before, x->state, x->inputs, b->parameters, w->constants, &cost, x->defect);
    EACH_LIMIT {
      l->give[!now] = l->give[now] + length * l->give_step;
      const lanes value = limit_value(row, b, x) - COMPLIANCE * l->give[!now];
      l->slack[!now] = larger(-value, l->slack[now] + length * l->slack_step);
      l->residual[!now] = value + l->slack[!now];
    }
    add_merit(&merit, w, b, !now, cost);
  }
  report_merit(w, merit);
}

void accept_trial(Work *w) {
  const double *request = w->problem.request;
  const double length = request[0], multiplier_length = request[1], barrier = request[2];
  w->now = !w->now;
  EACH_BLOCK {
    FOR(i, NX)
      b->multipliers[i] += only(b->real, length * (b->next_multipliers[i] - b->multipliers[i]));
    EACH_LIMIT {
      const lanes central = barrier / l->slack[w->now];
      const lanes z = l->multiplier + multiplier_length * l->multiplier_step;
      l->multiplier =
          smaller(larger(z, central * (1.0 / MULTIPLIER_SPREAD)), central * MULTIPLIER_SPREAD);
    }
  }
}
