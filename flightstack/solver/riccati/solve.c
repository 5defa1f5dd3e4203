/* The Newton step, from the factors: a sweep backwards over the slopes, and one forwards. A chunk
   is LANES neighbouring entries of a matrix row. Where NX is no multiple of LANES, a state's last
   chunk ends in entries that nothing reads. */

/* sum += P vector, for the vector in one lane. */
INLINE void add_hessian_times(const Factor *f, const lanes *vector, int lane, lanes *sum) {
  lanes other[CX] = {0}; /* a second sum halves the wait for each addition */
  UNROLLED(i, NX) UNROLLED(c, CX) (i % 2 ? sum : other)[c] += vector[i][lane] * f->hessian[i][c];
  UNROLLED(c, CX) sum[c] += other[c];
}

/* A block's linear terms. Those in the state before and the input take in the offset's effect. */
INLINE void linear_terms(const Work *w, Block *b, double barrier, lanes *linear) {
  lanes offset[NX] = {0}, weights[MOST_ENTRIES];
  UNROLLED(i, NS) linear[i] = b->gradient[i];
  EACH_LIMIT {
    CLEAR(weights, g->kind->entries);
    EACH_ROW_OF_LIMIT {
      lanes wanted = l->target + COMPLIANCE * l->give[w->now];
      if (l->side != EQUAL) wanted += barrier / l->multiplier - l->extrapolation;
      else if (COMPLIANCE == 0.0) wanted += EQUALITY_SHIFT * l->multiplier;
      l->predicted = l->stiffness * wanted;
      weights[l->entry] += l->factor * l->predicted;
    }
    g->kind->pull(g->jacobian, weights, linear);
  }
#define DO(i, j, n) offset[i] += b->inverse[n] * b->target[j];
  EACH_INVERSE(DO)
#undef DO
#define DO(i, j, n) linear[j] += b->cross[n] * offset[i];
  EACH_CROSS(DO)
#undef DO
#define DO(i, j, n) linear[NV + j] -= b->twist[n] * b->target[i];
  EACH_TWIST(DO)
#undef DO
  UNROLLED(i, NX) b->offset[i] = offset[i];
}

typedef struct {
  lanes linear[NV + CX * LANES]; /* of `linear_terms` */
  lanes own_slope[LANES][CX];    /* its part in the state after, a row a stage */
  lanes later[CX];               /* the slope of the later stages' cost to go */
} Sweep;

/* Prepares a block's stages for the slopes of a backward sweep. */
static void enter_block(const Work *w, Block *b, double barrier, Sweep *sweep) {
  UNROLLED(i, CX * LANES - NX) sweep->linear[NS + i] = all(0.0);
  linear_terms(w, b, barrier, sweep->linear);
  UNROLLED(c, CX) transpose_rows(sweep->linear + NV + LANES * c, 1, &sweep->own_slope[0][c], CX);
}

INLINE lanes state_chunk(const double *vector, int c) {
  return EACH_LANE(LANES * c + lane < NX ? vector[LANES * c + lane] : 0.0);
}

/* One stage backwards. */
INLINE void step_backward(Factor *f, const Block *b, int lane, Sweep *sweep) {
  lanes slope[CX], r[CX];
  UNROLLED(c, CX) slope[c] = f->slope[c] = sweep->later[c] + sweep->own_slope[lane][c];
  add_hessian_times(f, b->offset, lane, slope);
  FENCE(slope);
  double sum[NV], *u = sum + NX;
  UNROLLED(j, NV) sum[j] = sweep->linear[j][lane];
#define DO(i, j, n) sum[j] += b->transition[n][lane] * AT(slope, i);
  EACH_TRANSITION(DO)
#undef DO
  UNROLLED(c, CX) r[c] = state_chunk(sum, c);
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

/* The step of node 0's free entries, which minimises the whole cost to go. */
static void step_start(Work *w, const lanes *slope) {
  double step[FREE];
  FOR(i, FREE) {
    step[i] = -AT(slope, free_entries[i]);
    FOR(j, i) step[i] -= w->start_factor[i][j] * step[j];
    step[i] /= w->start_factor[i][i];
  }
  for (int i = FREE - 1; i >= 0; i--) {
    step[i] /= w->start_factor[i][i];
    FOR(j, i) step[j] -= w->start_factor[i][j] * step[i];
    w->start_step[free_entries[i]] = all(step[i]);
  }
}

static void sweep_backward(Work *w, double barrier) {
  const int last = w->problem.stages - 1;
  Sweep sweep;
  memset(sweep.later, 0, sizeof sweep.later);
  for (int k = last; k >= 0; k--) {
    STAGE(k);
    if (k == last || lane == LANES - 1) enter_block(w, b, barrier, &sweep);
    step_backward(w->factor + k, b, lane, &sweep);
  }
  step_start(w, sweep.later);
}

/* One stage forwards. `v` enters with the step of the state before and leaves with this state's. */
INLINE void step_forward(const Factor *f, Block *b, int lane, double v[NV]) {
  double next[NX];
  lanes before[CX];
  UNROLLED(c, CX) before[c] = state_chunk(v, c);
  /* The state's share first: it need not wait for the input. */
  UNROLLED(i, NX) next[i] = b->offset[i][lane];
#define DO(i, j, n) if (j < NX) next[i] += b->transition[n][lane] * v[j];
  EACH_TRANSITION(DO)
#undef DO
  UNROLLED(j, NU) {
    lanes sum = {0};
    UNROLLED(c, CX) sum += f->gain[j][c] * before[c];
    AT(b->step + NX + j, lane) = v[NX + j] = f->feedforward[j] + total(sum);
  }
#define DO(i, j, n) if (j >= NX) next[i] += b->transition[n][lane] * v[j];
  EACH_TRANSITION(DO)
#undef DO
  UNROLLED(i, NX) AT(b->step + NV + i, lane) = v[i] = next[i];
}

/* The next y of a block whose steps are known: the slope of the cost to go, through `inverse`. */
INLINE void next_multipliers(Block *b, const Factor *f, int count) {
  lanes by_stage[LANES][CX] = {0}, costate[CX * LANES], multipliers[NX] = {0};
  FOR(lane, count) {
    lanes sum[CX];
    UNROLLED(c, CX) sum[c] = f[lane].slope[c];
    add_hessian_times(f + lane, b->step + NV, lane, sum);
    UNROLLED(c, CX) by_stage[lane][c] = sum[c];
  }
  UNROLLED(c, CX) transpose_rows(&by_stage[0][c], CX, costate + LANES * c, 1);
#define DO(i, j, n) costate[i] += b->cross[n] * b->step[j];
  EACH_CROSS(DO)
#undef DO
#define DO(i, j, n) multipliers[j] += b->inverse[n] * costate[i];
  EACH_INVERSE(DO)
#undef DO
#define DO(i, j, n) multipliers[i] += b->bend[n] * b->target[j];
  EACH_BEND(DO)
#undef DO
#define DO(i, j, n) multipliers[i] -= b->twist[n] * b->step[NV + j];
  EACH_TWIST(DO)
#undef DO
  UNROLLED(i, NX) b->next_multipliers[i] = multipliers[i];
}

/* Completes the step, and reports the Direction. */
static void sweep_forward(Work *w, double barrier) {
  w->swept = 0;
  double v[NV];
  UNROLLED(i, NX) v[i] = w->start_step[i][0];
  lanes slope = {0}, slack_fall = {0}, multiplier_fall = {0};
  EACH_BLOCK {
    const int first = (b - w->block) * LANES;
    const int count = b + 1 < end ? LANES : w->problem.stages - first;
    FOR(lane, count) {
      const Factor *f = w->factor + first + lane;
      FETCH(1, gradient, reduced, lane, LANES);
      FETCH(1, offset, kept_state, lane, LANES);
      FETCH_ROWS(1, lane, LANES);
      fetch(w, f + LANES, f + LANES + 1, 0, 1);
      step_forward(f, b, lane, v);
    }
    const lanes *earlier = b == w->block ? w->start_step : b[-1].step + NV;
    FOR(i, NX) b->step[i] = previous(earlier[i], b->step[NV + i]);
    next_multipliers(b, w->factor + first, count);
    lanes descent = {0}, changes[MOST_ENTRIES];
    FOR(i, NS) descent += b->gradient[i] * b->step[i];
    slope += only(b->real, descent);
    EACH_LIMIT {
      g->kind->change(g->jacobian, b->step, changes);
      EACH_ROW_OF_LIMIT {
        const lanes z = l->multiplier, give = l->give[w->now];
        const lanes change = l->factor * changes[l->entry];
        const lanes next = l->predicted + l->stiffness * change;
        l->multiplier_step = only(l->active, next - z);
        l->give_step = only(l->active, next - give);
        slope += COMPLIANCE * give * l->give_step;
        if (l->side == EQUAL) continue;
        l->slack_step = only(l->active, COMPLIANCE * l->give_step - l->target - change);
        const lanes relative = l->slack_step / l->slack[w->now];
        slope -= barrier * relative;
        slack_fall = larger(slack_fall, -relative);
        multiplier_fall = larger(multiplier_fall, -l->multiplier_step / z);
      }
    }
  }
  w->report[0] = total(slope);
  w->report[1] = largest(slack_fall);
  w->report[2] = largest(multiplier_fall);
}

INLINE void aim_at_residuals(const Work *w, Block *b) {
  UNROLLED(i, NX) b->target[i] = b->points[w->now].defect[i];
  EACH_ROW l->target = l->residual[w->now];
}

static void direction(Work *w, double barrier) {
  if (!w->swept) {
    EACH_BLOCK aim_at_residuals(w, b);
    sweep_backward(w, barrier);
  }
  sweep_forward(w, barrier);
}

static void correction(Work *w, double barrier, double length) {
  EACH_BLOCK {
    FOR(i, NX) b->target[i] = length * b->target[i] + b->points[!w->now].defect[i];
    EACH_ROW l->target = length * l->target + l->residual[!w->now];
  }
  sweep_backward(w, barrier);
  sweep_forward(w, barrier);
}

static int relent(Work *w) {
  mask extrapolated = {0};
  EACH_BLOCK EACH_ROW {
    extrapolated |= l->extrapolation != 0.0;
    l->extrapolation = all(0.0);
  }
  return any(extrapolated);
}
