/* The Riccati recursion over the matrices. A symmetric matrix is worked on only in the chunks on
   and below its diagonal. */

typedef struct { /* the nonzero chunks of one stage's matrices */
  lanes reduced[REDUCED_CHUNKS], own[OWN_CHUNKS];
} Stage;

/* Turns a block's matrices from one lane a stage to one lane a column. */
static void split_block(const Block *b, Stage stages[LANES]) {
#define ENTRY(matrix, n) (n < 0 ? all(0.0) : b->matrix[n < 0 ? 0 : n])
#define SPLIT(matrix, n, p, q, r, s) \
  transpose(ENTRY(matrix, p), ENTRY(matrix, q), ENTRY(matrix, r), ENTRY(matrix, s), \
            stages->matrix + n, sizeof(Stage) / sizeof(lanes));
#define DO(i, c, ...) SPLIT(reduced, __VA_ARGS__)
  EACH_REDUCED_CHUNK(DO)
#undef DO
#define DO(i, c, ...) SPLIT(own, __VA_ARGS__)
  EACH_OWN_CHUNK(DO)
#undef DO
}

/* P: the later stages' cost to go, which is there already, and this state's own curvature. */
INLINE void complete_hessian(Factor *f, const Stage *stage, double shift) {
#define DO(i, c, n, ...) f->hessian[i][c] += stage->own[n];
  EACH_OWN_CHUNK(DO)
#undef DO
  if (shift != 0.0) FOR(i, NX) AT(f->hessian[i], i) += shift;
  /* Mirroring one triangle keeps rounding from building up an asymmetry. */
  UNROLLED(r, CX) {
    lanes(*rows)[CX] = f->hessian + LANES * r, mirrored[LANES];
    UNROLLED(c, r) transpose_rows(&rows[0][c], CX, &f->hessian[LANES * c][r], CX);
    transpose_rows(&rows[0][r], CX, mirrored, 1);
    UNROLLED(i, LANES - 1) rows[i][r] = choose(EACH_LANE(lane) > i, mirrored[i], rows[i][r]);
  }
}

/* Whether `stage_hessian` reads this chunk of any of these LANES rows of P transition. */
INLINE int is_read(int rows, int chunk) {
#define DO(i, j, n) | (i / LANES == rows && j / LANES >= chunk)
  return 0 EACH_TRANSITION(DO);
#undef DO
}

/* product = P transition, as the transpose of transitionᵀ P, which multiplies by no zero. */
INLINE void multiply_transition(const Factor *f, const Block *b, int lane, lanes product[][CV]) {
  UNROLLED(chunk, CV) {
    lanes rows[LANES][CX] = {0};
#define DO(i, j, n) \
    if (j / LANES == chunk) \
      UNROLLED(c, CX) rows[j % LANES][c] += b->transition[n][lane] * f->hessian[i][c];
    EACH_TRANSITION(DO)
#undef DO
    UNROLLED(c, CX) if (is_read(c, chunk))
      transpose_rows(&rows[0][c], CX, &product[LANES * c][chunk], CV);
    FENCE(product);
  }
}

/* Q = transitionᵀ P transition + the stage's other curvature. */
INLINE void stage_hessian(const Block *b, int lane, const Stage *stage, lanes product[][CV],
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
INLINE int eliminate_inputs(Factor *f, lanes q[NU][CV], const double *shifts, lanes gain[NU][CX]) {
  double block[NU][NU];
  UNROLLED(i, NU) UNROLLED(j, NU) if (j <= i)
    block[i][j] = q[i][(NX + j) / LANES][(NX + j) % LANES];
  UNROLLED(j, NU) block[j][j] += shifts[j];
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
  Stage stages[LANES];
  Sweep sweep;
  memset(sweep.later, 0, sizeof sweep.later);
  w->swept = 0;
  double input_shifts[NU];
  FOR(j, NU) input_shifts[j] = shift / (w->problem.input_units[j] * w->problem.input_units[j]);
  lanes product[CX * LANES][CV], q[NV][CV], gain[NU][CX];
  memset(w->factor[last].hessian, 0, sizeof w->factor->hessian);
  for (int k = last; k >= 0; k--) {
    STAGE(k);
    Factor *f = w->factor + k;
    const Stage *stage = stages + lane;
    if (k == last || lane == LANES - 1) {
      aim_at_residuals(w, b);
      split_block(b, stages);
      enter_block(w, b, barrier, &sweep);
    }
    FETCH(-1, gradient, step, lane, LANES);
    FETCH_ROWS(-1, lane, LANES);
    fetch(w, f - 2, f - 1, 0, 1);
    complete_hessian(f, stage, shift);
    FENCE(f); /* an operand in memory costs no more than one in a register */
    multiply_transition(f, b, lane, product);
    FENCE(product);
    stage_hessian(b, lane, stage, product, q);
    if (!eliminate_inputs(f, q + NX, input_shifts, gain)) return 1;
    FENCE(q);
    UNROLLED(i, NX) { /* the Schur complement */
      lanes row[CX];
      UNROLLED(c, i / LANES + 1) row[c] = q[i][c];
      UNROLLED(j, NU) UNROLLED(c, i / LANES + 1) row[c] += AT(q[NX + j], i) * gain[j][c];
      UNROLLED(c, i / LANES + 1) f[-1].hessian[i][c] = row[c];
    }
    UNROLLED(back, NU) UNROLLED(c, CX) {
      const int j = NU - 1 - back;
      UNROLLED(i, NU) if (i > j) gain[j][c] -= f->lower[i][j] * gain[i][c];
      f->gain[j][c] = gain[j][c];
    }
    FENCE(f);
    step_backward(f, b, lane, &sweep);
  }
  if (!eliminate_start(w, shift)) return 1;
  step_start(w, sweep.later);
  w->swept = 1;
  return 0;
}
