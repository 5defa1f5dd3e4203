/* The Riccati recursion over the matrices. A symmetric matrix is worked on only in the chunks on
   and below its diagonal. */

/* P: the later stages' cost to go, which is there already, and this state's own curvature. */
INLINE void complete_hessian(Factor *f, const Stage *stage, double shift) {
#define DO(i, c, n, ...) f->hessian[i][c] += stage->own[n];
  EACH_OWN_CHUNK(DO)
#undef DO
  if (shift != 0.0) FOR(i, NX) AT(f->hessian[i], i) += shift;
  UNROLLED(r, CX) UNROLLED(c, CX) if (c < r)
    transpose_rows(&f->hessian[LANES * r][c], CX, &f->hessian[LANES * c][r], CX);
}

/* product = P transition */
INLINE void multiply_transition(const Factor *f, const Stage *stage, lanes product[NX][CV]) {
  /* Rows that share each load, as far as sixteen registers allow. */
  enum { TOGETHER = CV <= 4 ? 3 : CV <= 6 ? 2 : 1 };
  UNROLLED(group, (NX + TOGETHER - 1) / TOGETHER) {
    lanes sums[TOGETHER][CV] = {0};
    /* Reading one triangle of P keeps rounding from building up an asymmetry. */
#define DO(j, c, n, ...) \
    UNROLLED(r, TOGETHER) { \
      const int i = group * TOGETHER + r; \
      if (i < NX) \
        sums[r][c] += (j < i ? AT(f->hessian[i], j) : AT(f->hessian[j], i)) * stage->transition[n]; \
    }
    EACH_TRANSITION_CHUNK(DO)
#undef DO
    UNROLLED(r, TOGETHER) if (group * TOGETHER + r < NX)
      UNROLLED(c, CV) product[group * TOGETHER + r][c] = sums[r][c];
  }
}

/* Q = transitionᵀ P transition + the stage's other curvature. */
INLINE void stage_hessian(const Block *b, int lane, const Stage *stage, lanes product[NX][CV],
                          lanes q[NV][CV]) {
  UNROLLED(j, NV) UNROLLED(c, CV) if (c <= j / LANES) q[j][c] = all(0.0);
#define DO(i, c, n, ...) q[i][c] = stage->reduced[n];
  EACH_REDUCED_CHUNK(DO)
#undef DO
#define DO(i, j, n) UNROLLED(c, j / LANES + 1) q[j][c] += b->transition[n][lane] * product[i][c];
  EACH_TRANSITION(DO)
#undef DO
}

/* Factorises Q_uu = L D Lᵀ, and writes L⁻¹ Q_ux over Q_ux and −D⁻¹ times that to `gain`. Returns
   whether Q_uu is positive definite. */
INLINE int eliminate_inputs(Factor *f, lanes q[NU][CV], double shift, lanes gain[NU][CX]) {
  double block[NU][NU];
  UNROLLED(i, NU) UNROLLED(j, NU) if (j <= i) block[i][j] = q[i][(NX + j) / LANES][(NX + j) % LANES];
  UNROLLED(j, NU) block[j][j] += shift;
  UNROLLED(j, NU) {
    if (!(block[j][j] > 0.0)) return 0;
    const double inverse = f->inverse_pivot[j] = 1.0 / block[j][j];
    const mask in_state = EACH_LANE(LANES * (CX - 1) + lane) < NX;
    q[j][CX - 1] = only(in_state, q[j][CX - 1]);
    UNROLLED(c, CX) gain[j][c] = -inverse * q[j][c];
    UNROLLED(i, NU) if (i > j) {
      const double entry = f->lower[i][j] = block[i][j] * inverse;
      UNROLLED(m, NU) if (m > j && m <= i) block[i][m] -= entry * block[m][j];
      UNROLLED(c, CX) q[i][c] -= entry * q[j][c];
    }
  }
  return 1;
}

/* Factorises the cost to go in node 0's free entries. Returns whether it is positive definite. */
static int eliminate_start(Work *w, double shift) {
  FOR(i, FREE) FOR(j, i + 1) {
    double entry = AT(w->factor[-1].hessian[free_entries[i]], free_entries[j]) + shift * (i == j);
    FOR(m, j) entry -= w->start_factor[i][m] * w->start_factor[j][m];
    if (i == j && !(entry > 0.0)) return 0;
    w->start_factor[i][j] = i == j ? sqrt(entry) : entry / w->start_factor[j][j];
  }
  return 1;
}

/* The KKT matrix has the right inertia exactly when every Q_uu is positive definite. The defects
   have full rank, so they need no δ_c. Returns an Inertia. It also sweeps back over the slopes,
   while each stage is still in the cache. */
static int factorise(Work *w, double barrier, double shift) {
  const int last = w->problem.stages - 1;
  Sweep sweep;
  memset(sweep.later, 0, sizeof sweep.later);
  w->swept = 0;
  lanes product[NX][CV], q[NV][CV], gain[NU][CX];
  memset(w->factor[last].hessian, 0, sizeof w->factor->hessian);
  for (int k = last; k >= 0; k--) {
    STAGE(k);
    Factor *f = w->factor + k;
    const Stage *stage = sweep.stages + lane;
    if (k == last || lane == LANES - 1) {
      aim_at_residuals(w, b);
      enter_block(w, b, barrier, &sweep);
    }
    FETCH(-1, gradient, step, lane, LANES);
    FETCH_ROWS(-1, lane, LANES);
    fetch(w, f - 2, f - 1, 0, 1);
    complete_hessian(f, stage, shift);
    FENCE(f); /* broadcasting from memory is cheaper than from a register */
    multiply_transition(f, stage, product);
    stage_hessian(b, lane, stage, product, q);
    if (!eliminate_inputs(f, q + NX, shift, gain)) return 1;
    FENCE(q);
    UNROLLED(i, NX) UNROLLED(c, CX) if (c <= i / LANES) { /* the Schur complement */
      lanes entry = q[i][c];
      UNROLLED(j, NU) entry += AT(q[NX + j], i) * gain[j][c];
      f[-1].hessian[i][c] = entry;
    }
    UNROLLED(back, NU) UNROLLED(c, CX) {
      const int j = NU - 1 - back;
      UNROLLED(i, NU) if (i > j) gain[j][c] -= f->lower[i][j] * gain[i][c];
      f->gain[j][c] = gain[j][c];
    }
    step_backward(f, b, lane, &sweep);
  }
  if (!eliminate_start(w, shift)) return 1;
  step_start(w, sweep.later);
  w->swept = 1;
  return 0;
}
