/* The Newton step, from the factors: a sweep backwards over the slopes, and one forwards. A chunk
   is LANES neighbouring entries of a matrix row. */

typedef struct { /* the nonzero chunks of one stage's matrices */
  lanes transition[TRANSITION_CHUNKS], reduced[REDUCED_CHUNKS], own[OWN_CHUNKS];
} Stage;

/* Turns a block's matrices from one lane a stage to one lane a column. */
INLINE void split_block(const Block *b, double shift, Stage stages[LANES]) {
#define ENTRY(matrix, n) (n < 0 ? all(0.0) : b->matrix[n < 0 ? 0 : n])
#define SPLIT(matrix, n, p, q, r, s) \
  transpose(ENTRY(matrix, p), ENTRY(matrix, q), ENTRY(matrix, r), ENTRY(matrix, s), \
            stages->matrix + n, sizeof(Stage) / sizeof(lanes));
#define DO(i, c, ...) SPLIT(transition, __VA_ARGS__)
  EACH_TRANSITION_CHUNK(DO)
#undef DO
#define DO(i, c, ...) SPLIT(reduced, __VA_ARGS__)
  EACH_REDUCED_CHUNK(DO)
#undef DO
#define DO(i, c, ...) SPLIT(own, __VA_ARGS__)
  EACH_OWN_CHUNK(DO)
#undef DO
  if (shift == 0.0) return;
#define DO(i, c, n, ...) if (c == i / LANES) stages[lane].own[n][i % LANES] += shift;
  FOR(lane, LANES) { EACH_OWN_CHUNK(DO) }
#undef DO
}

/* sum += P vector, for the vector in one lane. */
INLINE void add_hessian_times(const Factor *f, const lanes *vector, int lane, lanes *sum) {
  lanes other[CX] = {0}; /* a second sum halves the wait for each addition */
  UNROLLED(i, NX) UNROLLED(c, CX) (i % 2 ? sum : other)[c] += vector[i][lane] * f->hessian[i][c];
  UNROLLED(c, CX) sum[c] += other[c];
}

/* A block's linear terms: `linear` in the state, `folded` in the state before and the input. */
INLINE void linear_terms(const Work *w, Block *b, double barrier, lanes *linear, lanes *folded) {
  lanes offset[NX] = {0}, sum[NV] = {0};
  FOR(i, NV) linear[i] = b->gradient[i];
  EACH_LIMIT {
    const lanes wanted = l->target + COMPLIANCE * l->give[w->now] + barrier / l->multiplier;
    l->predicted = l->stiffness * wanted;
    UNROLLED(i, WINDOW) WINDOW_OF(linear)[i] += l->predicted * l->gradient[i];
  }
#define DO(i, j, n) offset[i] += b->inverse[n] * b->target[j];
  EACH_INVERSE(DO)
#undef DO
  UNROLLED(i, NU) sum[NX + i] = linear[NX + i];
#define DO(i, j, n) sum[j] += b->cross[n] * offset[i];
  EACH_CROSS(DO)
#undef DO
  UNROLLED(i, NX) b->offset[i] = offset[i];
  UNROLLED(i, NV) folded[i] = sum[i];
}

typedef struct {
  Stage stages[LANES];
  lanes linear[LANES][CX], folded[LANES][CV]; /* `linear_terms`, a row a stage */
  lanes later[CX];                            /* the slope of the later stages' cost to go */
} Sweep;

/* Prepares a block's stages for a backward sweep. */
static void enter_block(const Work *w, Block *b, double barrier, double shift, Sweep *sweep) {
  lanes linear[NV], folded[CV * LANES] = {0};
  split_block(b, shift, sweep->stages);
  linear_terms(w, b, barrier, linear, folded);
  UNROLLED(c, CV) {
    const lanes *l = linear + LANES * c, *f = folded + LANES * c;
    if (c < CX) transpose(l[0], l[1], l[2], l[3], &sweep->linear[0][c], CX);
    transpose(f[0], f[1], f[2], f[3], &sweep->folded[0][c], CV);
  }
}

/* One stage backwards. */
INLINE void step_backward(Factor *f, const Block *b, int lane, Sweep *sweep) {
  lanes slope[CX], r[CV];
  UNROLLED(c, CX) slope[c] = f->slope[c] = sweep->later[c] + sweep->linear[lane][c];
  add_hessian_times(f, b->offset, lane, slope);
  FENCE(slope);
  UNROLLED(c, CV) r[c] = sweep->folded[lane][c];
#define DO(i, c, n, ...) r[c] += AT(slope, i) * sweep->stages[lane].transition[n];
  EACH_TRANSITION_CHUNK(DO)
#undef DO
  double u[NU];
  UNROLLED(j, NU) u[j] = r[(NX + j) / LANES][(NX + j) % LANES];
  UNROLLED(j, NU) UNROLLED(c, CX) r[c] += u[j] * f->gain[j][c];
  UNROLLED(c, CX) sweep->later[c] = r[c];
  UNROLLED(i, NU) UNROLLED(j, NU) if (j < i) u[i] -= f->lower[i][j] * u[j];
  UNROLLED(back, NU) {
    const int j = NU - 1 - back;
    u[j] *= -f->inverse_pivot[j];
    UNROLLED(i, NU) if (i > j) u[j] -= f->lower[i][j] * u[i];
    f->feedforward[j] = u[j];
  }
}

static void sweep_backward(Work *w, double barrier) {
  const int last = w->problem.stages - 1;
  Sweep sweep;
  memset(sweep.later, 0, sizeof sweep.later);
  for (int k = last; k >= 0; k--) {
    STAGE(k);
    if (k == last || lane == LANES - 1) enter_block(w, b, barrier, 0.0, &sweep);
    step_backward(w->factor + k, b, lane, &sweep);
  }
}

/* One stage forwards. `v` enters with the step of the state before and leaves with this state's. */
INLINE void step_forward(const Factor *f, Block *b, int lane, double v[NV]) {
  double next[NX];
  UNROLLED(j, NU) {
    lanes sum = {0};
    UNROLLED(c, CX) {
      const double *part = v + LANES * c;
      sum += f->gain[j][c] * (lanes){part[0], part[1], part[2], part[3]};
    }
    AT(b->step + NX + j, lane) = v[NX + j] = f->feedforward[j] + total(sum);
  }
  UNROLLED(i, NX) next[i] = b->offset[i][lane];
#define DO(i, j, n) next[i] += b->transition[n][lane] * v[j];
  EACH_TRANSITION(DO)
#undef DO
  UNROLLED(i, NX) AT(b->step + i, lane) = v[i] = next[i];
}

/* The next y of a block whose steps are known: the slope of the cost to go, through `inverse`. */
INLINE void next_multipliers(const Work *w, Block *b, const Factor *f, int count) {
  lanes by_stage[LANES][CX] = {0}, costate[NX], v[NV], multipliers[NX] = {0};
  FOR(lane, count) {
    lanes sum[CX];
    UNROLLED(c, CX) sum[c] = f[lane].slope[c];
    add_hessian_times(f + lane, b->step, lane, sum);
    UNROLLED(c, CX) by_stage[lane][c] = sum[c];
  }
  UNROLLED(c, CX) {
    lanes(*rows)[CX] = by_stage;
    transpose(rows[0][c], rows[1][c], rows[2][c], rows[3][c], costate + LANES * c, 1);
  }
  UNROLLED(i, NX) v[i] = previous(b == w->block ? all(0.0) : b[-1].step[i], b->step[i]);
  UNROLLED(i, NU) v[NX + i] = b->step[NX + i];
#define DO(i, j, n) costate[i] += b->cross[n] * v[j];
  EACH_CROSS(DO)
#undef DO
#define DO(i, j, n) multipliers[j] += b->inverse[n] * costate[i];
  EACH_INVERSE(DO)
#undef DO
  UNROLLED(i, NX) b->next_multipliers[i] = multipliers[i];
}

/* Completes the step, and reports the Direction. */
static void sweep_forward(Work *w, double barrier) {
  w->swept = 0;
  double v[NV] = {0};
  lanes slope = {0}, slack_fall = {0}, multiplier_fall = {0};
  EACH_BLOCK {
    const int first = (b - w->block) * LANES;
    const int count = b + 1 < end ? LANES : w->problem.stages - first;
    FOR(lane, count) {
      const Factor *f = w->factor + first + lane;
      FETCH(1, gradient, reduced, lane, LANES);
      FETCH(1, offset, kept_state, lane, LANES);
      FETCH_LIMITS(1, lane, LANES);
      fetch(w, f + LANES, f + LANES + 1, 0, 1);
      step_forward(f, b, lane, v);
    }
    next_multipliers(w, b, w->factor + first, count);
    lanes descent = {0};
    FOR(i, NV) descent += b->gradient[i] * b->step[i];
    EACH_LIMIT {
      const lanes z = l->multiplier, give = l->give[w->now];
      lanes change = {0};
      UNROLLED(i, WINDOW) change += l->gradient[i] * WINDOW_OF(b->step)[i];
      const lanes next = l->predicted + l->stiffness * change;
      l->multiplier_step = only(b->real, next - z);
      l->give_step = only(b->real, next - give);
      l->slack_step = only(b->real, COMPLIANCE * l->give_step - l->target - change);
      const lanes relative = l->slack_step / l->slack[w->now];
      descent += COMPLIANCE * give * l->give_step - barrier * relative;
      slack_fall = larger(slack_fall, -relative);
      multiplier_fall = larger(multiplier_fall, -l->multiplier_step / z);
    }
    slope += only(b->real, descent);
  }
  w->problem.report[0] = total(slope);
  w->problem.report[1] = largest(slack_fall);
  w->problem.report[2] = largest(multiplier_fall);
}

INLINE void aim_at_residuals(const Work *w, Block *b) {
  UNROLLED(i, NX) b->target[i] = b->points[w->now].defect[i];
  EACH_LIMIT l->target = l->residual[w->now];
}

void direction(Work *w) {
  const double barrier = w->problem.request[0];
  if (!w->swept) {
    EACH_BLOCK aim_at_residuals(w, b);
    sweep_backward(w, barrier);
  }
  sweep_forward(w, barrier);
}

void correction(Work *w) {
  const double barrier = w->problem.request[0], length = w->problem.request[1];
  EACH_BLOCK {
    FOR(i, NX) b->target[i] = length * b->target[i] + b->points[!w->now].defect[i];
    EACH_LIMIT l->target = length * l->target + l->residual[!w->now];
  }
  sweep_backward(w, barrier);
  sweep_forward(w, barrier);
}
