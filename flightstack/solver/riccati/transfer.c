/* Between Python's arrays, which have a row a node, and the blocks. */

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
static int looks_valid(const Work *w) {
  const Problem *p = &w->problem;
  int valid = 1;
  FOR(k, p->stages + 1) {
#define DO(at) valid &= is_rotation(p->states + k * POINT + at);
    EACH_ROTATION(DO)
#undef DO
    FOR(i, p->rotation_count)
      valid &= is_rotation(p->parameters + k * p->width + p->rotation_columns[i]);
  }
  int64_t crossed = 0;
  FOR(i, (p->stages + 1) * p->columns) crossed |= p->lower[i] > p->upper[i];
  return valid && !crossed;
}

/* As SparseSystem.begin in ../sparse/system.py, which says why. */
INLINE void start_row(const Work *w, Row *l, lanes value, double barrier) {
  const double compliance = COMPLIANCE, margin = fmax(SLACK_FLOOR, sqrt(compliance * barrier));
  lanes z = l->multiplier;
  l->extrapolation = l->slack_step = all(0.0);
  if (l->side == EQUAL) {
    l->give[w->now] = l->multiplier = w->relaxed && compliance > 0.0 ? value / compliance : z;
    l->slack[0] = l->slack[1] = all(0.0);
    return;
  }
  if (compliance > 0.0) z = larger(z, value / compliance);
  const lanes least = barrier / larger(z, all(barrier / margin));
  const lanes s = larger(magnitude(value - compliance * z), least);
  l->give[w->now] = l->multiplier = larger(z, barrier / s);
  l->slack[w->now] = larger(s, compliance * l->multiplier - value);
}

static void start_rows(Work *w, double barrier) {
  w->evaluated = 0;
  w->cost_weight = w->relaxed ? 0.0 : *w->problem.cost_scale;
  EACH_BLOCK EACH_LIMIT {
    lanes entries[MOST_ENTRIES];
    g->kind->values(GIVEN(b->points + w->now), g->shape, entries);
    EACH_ROW_OF_LIMIT start_row(w, l, row_value(l, entries), barrier);
  }
}

static void start_cold(Work *w, double barrier) {
  EACH_BLOCK {
    FOR(i, NX) b->multipliers[i] = all(0.0);
    EACH_ROW l->multiplier = all(0.0);
  }
  start_rows(w, barrier);
}

static void restart(Work *w, double barrier, int relaxed) {
  w->relaxed = relaxed;
  start_cold(w, barrier);
}

/* Column i of an array, from the rows k. */
INLINE lanes column(const double *rows, size_t width, const int *k, size_t i) {
  return EACH_LANE(rows[k[lane] * width + i]);
}

INLINE void gather(const Problem *p, const Source *sources, int count, int first, const int *k,
                   lanes *out) {
  FOR(i, count) {
    const double *rows = p->parameters + sources[i].shift * p->width;
    out[i] = column(rows, p->width, k, first + sources[i].column);
  }
}

/* Appends the rows of one entry of a limit, for the sides that bind somewhere in the block. A NaN
   bound binds, so that it shows. */
INLINE void add_rows(Work *w, Block *b, const int *k, int entry, int at, int warm) {
  const Problem *p = &w->problem;
  const size_t width = p->columns;
  const lanes lower = column(p->lower + width, width, k, at);
  const lanes upper = column(p->upper + width, width, k, at);
  const mask below = b->real & (lower != -INFINITY), above = b->real & (upper != INFINITY);
  if (!any(below | above)) return;
  const mask equal = lower == upper;
  const mask sides[] = {below & ~equal, above & ~equal, b->real & equal};
  lanes z[3] = {0};
  if (warm) {
    FOR(side, 2) z[side] = column(p->limit_multipliers + (2 + side) * width, 2 * width, k, at);
    z[EQUAL] = z[UPPER] - z[LOWER];
  }
  FOR(side, 3) if (any(sides[side])) {
    Row *l = b->end_row++;
    l->active = sides[side], l->side = side, l->entry = entry, l->column = at;
    l->bound = side == LOWER ? lower : upper;
    l->factor = side == LOWER ? -p->row_scales[at] : p->row_scales[at];
    FOR(relaxed, 2) l->compliance[relaxed] = p->compliance[relaxed * width + at];
    l->multiplier = only(l->active, z[side]);
    *(side == EQUAL ? &w->equalities : &w->inequalities) += total(only(l->active, all(1.0)));
  }
}

/* Lists the limits that are active in a block. Returns what is left of the pool. */
static lanes *add_limits(Work *w, Block *b, const int *k, lanes *pool, int warm) {
  const Problem *p = &w->problem;
  b->first_row = b->end_row = b == w->block ? w->rows : b[-1].end_row;
  b->first_limit = b->end_limit = b == w->block ? w->limits : b[-1].end_limit;
  int at = 0;
  FOR(use, p->use_count) {
    const Kind *kind = kinds + p->uses[use][0];
    Row *first = b->end_row;
    FOR(entry, kind->entries) add_rows(w, b, k, entry, at++, warm);
    if (b->end_row == first) continue;
    Limit *g = b->end_limit++;
    *g = (Limit){kind, first, b->end_row, pool, pool + 1, pool + 1 + kind->shape};
    pool = g->jacobian + kind->jacobian;
    mask active = {0};
    EACH_ROW_OF_LIMIT active |= l->active;
    *g->active = only(active, all(1.0));
    gather(p, kind->sources, kind->shape, p->uses[use][1], k, g->shape);
  }
  return pool;
}

static void load(Work *w, double barrier, int warm) {
  const Problem *p = &w->problem;
  w->now = w->relaxed = w->equalities = w->inequalities = 0;
  lanes row[ROW], cost, *pool = w->pool;
  FOR(i, CONSTANTS) w->constants[i] = all(p->constants[i]);
  FOR(i, POINT) w->start[0][i] = w->start[1][i] = all(p->states[i]);
  FOR(i, ROW) row[i] = all(p->parameters[i]);
  start_cost(w->start[0], row, w->constants, &cost);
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
    set_states_before(w, b, 0);
    gather(p, parameter_sources, PARAMETERS, 0, k, b->parameters);
    FOR(i, NX) b->multipliers[i] = warm ? column(p->dynamics_multipliers, NX, k, i) : all(0.0);
    pool = add_limits(w, b, k, pool, warm);
  }
  start_rows(w, barrier);
}

static void keep(Work *w) {
  if (FREE) FOR(i, POINT) w->kept_start[i] = w->start[w->now][i];
  EACH_BLOCK {
    UNROLLED(i, POINT) b->kept_state[i] = b->points[w->now].state[i];
    UNROLLED(i, NU) b->kept_inputs[i] = b->points[w->now].inputs[i];
    UNROLLED(i, NX) b->kept_multipliers[i] = b->multipliers[i];
    EACH_ROW l->kept_multiplier = l->multiplier;
  }
}

static void store(const Work *w) {
  const Problem *p = &w->problem;
  if (FREE) FOR(i, POINT) p->states[i] = w->kept_start[i][0];
  memset(p->limit_multipliers, 0, (p->stages + 1) * 2 * p->columns * sizeof(double));
  FOR(k, p->stages) {
    STAGE(k);
    FOR(i, POINT) p->states[(k + 1) * POINT + i] = b->kept_state[i][lane];
    FOR(i, NU) {
      const size_t at = (k + 1) * p->columns + i;
      const double input = b->kept_inputs[i][lane], lower = p->lower[at], upper = p->upper[at];
      p->inputs[k * NU + i] = input < lower ? lower : input > upper ? upper : input;
    }
    FOR(i, NX) p->dynamics_multipliers[k * NX + i] = b->kept_multipliers[i][lane];
    EACH_ROW if (l->active[lane]) {
      const double z = l->kept_multiplier[lane];
      const int side = l->side == EQUAL ? z > 0.0 : l->side;
      p->limit_multipliers[(2 * (k + 1) + side) * p->columns + l->column] = fabs(z);
    }
  }
}
