/* Between Python's arrays, which have a row a stage, and the blocks. */

static int is_rotation(const double *r) {
  const double *x = r, *y = r + 3, *z = r + 6;
  double error = fabs(x[0] * x[0] + x[1] * x[1] + x[2] * x[2] - 1.0) +
                 fabs(y[0] * y[0] + y[1] * y[1] + y[2] * y[2] - 1.0) +
                 fabs(x[0] * y[0] + x[1] * y[1] + x[2] * y[2]);
  UNROLLED(i, 3) {
    const int j = (i + 1) % 3, k = (i + 2) % 3;
    error += fabs(x[j] * y[k] - x[k] * y[j] - z[i]);
  }
  return error < 1e-6;
}

/* A quick screen, so that Python need only look for a culprit when there may be one. */
int looks_valid(const Work *w) {
  const Problem *p = &w->problem;
  int valid = 1;
  FOR(k, p->stages + 1) {
    const double *state = p->states + k * POINT, *reference = p->parameters + k * PARAMETERS;
#define DO(at) valid &= is_rotation(state + at) & is_rotation(reference + at);
    EACH_ROTATION(DO)
#undef DO
  }
  return valid;
}

/* As SparseSystem.begin in sparse.py, which says why. */
static void start_slacks(Work *w, double barrier) {
  EACH_BLOCK EACH_LIMIT {
    const double compliance = COMPLIANCE, margin = fmax(SLACK_FLOOR, sqrt(compliance * barrier));
    const lanes value = limit_value(row, b, b->points + w->now);
    lanes z = l->multiplier;
    if (compliance > 0.0) z = larger(z, value / compliance);
    const lanes least = barrier / larger(z, all(barrier / margin));
    const lanes s = larger(magnitude(value - compliance * z), least);
    l->give[w->now] = l->multiplier = larger(z, barrier / s);
    l->slack[w->now] = larger(s, compliance * l->multiplier - value);
  }
}

static void start_cold(Work *w, double barrier) {
  EACH_BLOCK {
    FOR(i, NX) b->multipliers[i] = all(0.0);
    EACH_LIMIT l->multiplier = all(0.0);
  }
  start_slacks(w, barrier);
}

void restart(Work *w) {
  w->relaxed = w->problem.request[1] != 0.0;
  start_cold(w, w->problem.request[0]);
}

/* Column i of the rows k[0] to k[3] of an array. */
INLINE lanes column(const double *rows, size_t width, const int *k, int i) {
  rows += i;
  return (lanes){rows[k[0] * width], rows[k[1] * width], rows[k[2] * width], rows[k[3] * width]};
}

void load(Work *w) {
  const Problem *p = &w->problem;
  const double barrier = p->request[0];
  const int warm = p->request[1] != 0.0;
  w->now = w->relaxed = 0;
  lanes parameters[PARAMETERS], inputs[NU] = {0}, cost, defect[NX];
  FOR(i, CONSTANTS) w->constants[i] = all(p->constants[i]);
  FOR(i, POINT) w->start[i] = all(p->states[i]);
  FOR(i, PARAMETERS) parameters[i] = all(p->parameters[i]);
  stage_values(w->start, w->start, inputs, parameters, w->constants, &cost, defect);
  w->start_cost = cost[0];

  EACH_BLOCK {
    int k[LANES];
    FOR(lane, LANES) {
      const int slot = (b - w->block) * LANES + lane;
      k[lane] = slot < p->stages ? slot : p->stages - 1;
      b->real[lane] = slot < p->stages ? -1 : 0;
    }
    FOR(i, POINT) b->points->state[i] = column(p->states + POINT, POINT, k, i);
    FOR(i, NU) b->points->inputs[i] = column(p->inputs, NU, k, i);
    FOR(i, PARAMETERS) b->parameters[i] = column(p->parameters + PARAMETERS, PARAMETERS, k, i);
    if (!warm) continue;
    FOR(i, NX) b->multipliers[i] = column(p->equality_multipliers, NX, k, i);
    FOR(j, p->rows) LIMITS[j].multiplier = column(p->inequality_multipliers, p->rows, k, j);
  }
  if (warm) start_slacks(w, barrier);
  else start_cold(w, barrier);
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
    FOR(j, p->rows) p->inequality_multipliers[k * p->rows + j] = LIMITS[j].kept_multiplier[lane];
  }
}
