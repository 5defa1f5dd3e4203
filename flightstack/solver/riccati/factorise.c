/* The Riccati recursion over the matrices. A symmetric matrix is worked on only in the chunks on
   and below its diagonal. */

/* P: the later stages' cost to go, which is there already, and this state's own curvature. */
INLINE void complete_hessian(Factor *f, const Stage *stage) {
#define DO(i, c, n, ...) if (i < NX) f->hessian[i % NX][c % CX] += stage->own[n];
  EACH_OWN_CHUNK(DO)
#undef DO
  UNROLLED(r, CX) UNROLLED(c, CX) if (c < r) {
    lanes(*rows)[CX] = f->hessian + LANES * r;
    transpose(rows[0][c], rows[1][c], rows[2][c], rows[3][c], &f->hessian[LANES * c][r], CX);
  }
}

/* product = P transition */
INLINE void multiply_transition(const Factor *f, const Stage *stage, lanes product[NX][CV]) {
  enum { TOGETHER = 3 }; /* rows that share each load, as far as sixteen registers allow */
  _Static_assert(NX % TOGETHER == 0, "the rows must split evenly");
  UNROLLED(group, NX / TOGETHER) {
    lanes sums[TOGETHER][CV] = {0};
    /* Reading one triangle of P keeps rounding from building up an asymmetry. */
#define DO(j, c, n, ...) \
    UNROLLED(r, TOGETHER) { \
      const int i = group * TOGETHER + r; \
      sums[r][c] += (j < i ? AT(f->hessian[i], j) : AT(f->hessian[j], i)) * stage->transition[n]; \
    }
    EACH_TRANSITION_CHUNK(DO)
#undef DO
    UNROLLED(r, TOGETHER) UNROLLED(c, CV) product[group * TOGETHER + r][c] = sums[r][c];
  }
}

/* Row j of Q = transitionᵀ P transition + the stage's other curvature. */
INLINE void hessian_row(const Stage *stage, lanes product[NX][CV], int j, lanes row[CV]) {
  UNROLLED(c, j / LANES + 1) row[c] = all(0.0);
#define DO(i, c, n, ...) if (i == j) row[c] = stage->reduced[n];
  EACH_REDUCED_CHUNK(DO)
#undef DO
#define DO(i, c, n, ...) if (i == j && i >= NX) row[c] += stage->own[n];
  EACH_OWN_CHUNK(DO)
#undef DO
#define DO(i, chunk, n, p, q, r, s) \
  if (chunk == j / LANES && (j % 4 == 0 ? p : j % 4 == 1 ? q : j % 4 == 2 ? r : s) >= 0) \
    UNROLLED(c, chunk + 1) row[c] += AT(stage->transition + n, j % LANES) * product[i][c];
  EACH_TRANSITION_CHUNK(DO)
#undef DO
}

/* Factorises Q_uu = L D Lᵀ, and writes L⁻¹ Q_ux over Q_ux and −D⁻¹ times that to `gain`. Returns
   whether Q_uu is positive definite. */
INLINE int eliminate_inputs(Factor *f, lanes q[NU][CV], lanes gain[NU][CX]) {
  double block[NU][NU];
  UNROLLED(i, NU) UNROLLED(j, NU) if (j <= i) block[i][j] = AT(q[i], NX + j);
  UNROLLED(j, NU) {
    if (!(block[j][j] > 0.0)) return 0;
    const double inverse = f->inverse_pivot[j] = 1.0 / block[j][j];
    UNROLLED(c, CX) gain[j][c] = -inverse * q[j][c];
    UNROLLED(i, NU) if (i > j) {
      const double entry = f->lower[i][j] = block[i][j] * inverse;
      UNROLLED(m, NU) if (m > j && m <= i) block[i][m] -= entry * block[m][j];
      UNROLLED(c, CX) q[i][c] -= entry * q[j][c];
    }
  }
  return 1;
}

/* The KKT matrix has the right inertia exactly when every Q_uu is positive definite. The defects
   have full rank, so δ_c is never needed. Returns an Inertia. It also sweeps back over the slopes,
   while each stage is still in the cache. */
int factorise(Work *w) {
  const double barrier = w->problem.request[0], shift = w->problem.request[1];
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
      enter_block(w, b, barrier, shift, &sweep);
    }
    FETCH(-1, gradient, step, lane, LANES);
    FETCH_LIMITS(-1, lane, LANES);
    fetch(w, f - 2, f - 1, 0, 1);
    complete_hessian(f, stage);
    FENCE(f); /* broadcasting from memory is cheaper than from a register */
    multiply_transition(f, stage, product);
    UNROLLED(back, NV) hessian_row(stage, product, NV - 1 - back, q[NV - 1 - back]);
    if (!eliminate_inputs(f, q + NX, gain)) return 1;
    FENCE(q);
    if (k > 0) UNROLLED(i, NX) UNROLLED(c, CX) if (c <= i / LANES) { /* the Schur complement */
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
  w->swept = 1;
  return 0;
}
