/* Values and derivatives, at the iterate and at trial points. */

typedef struct { lanes cost, violation; Product slacks; } Merit;

INLINE Merit no_merit(void) { return (Merit){.slacks.mantissa = all(1.0)}; }

/* Adds a block whose defects and residuals are known. */
INLINE void add_merit(Merit *merit, const Work *w, const Block *b, int which) {
  lanes violation = {0};
  UNROLLED(i, NX) violation += magnitude(b->points[which].defect[i]);
  if (!w->relaxed) merit->cost += only(b->real, w->cost_weight * b->cost);
  merit->violation += only(b->real, violation);
  EACH_ROW {
    merit->violation += only(l->active, magnitude(l->residual[which]));
    merit->cost += only(l->active, 0.5 * COMPLIANCE * l->give[which] * l->give[which]);
    if (l->side != EQUAL) multiply(&merit->slacks, choose(l->active, l->slack[which], all(1.0)));
  }
}

INLINE void total_merit(Work *w, Merit merit) {
  w->merit[0] = total(merit.cost) + w->cost_weight * w->start_cost;
  w->merit[1] = logarithm(merit.slacks);
  w->merit[2] = total(merit.violation);
}

INLINE void report_merit(Work *w) { UNROLLED(i, 3) w->report[i] = w->merit[i]; }

typedef struct { lanes largest, sum; } Norm; /* the sum keeps a NaN, which a maximum can drop */

INLINE void add_entry(Norm *norm, lanes entry) {
  norm->largest = larger(norm->largest, magnitude(entry));
  norm->sum += magnitude(entry);
}

typedef struct { lanes infeasibility, primal, products, y_sum, z_sum; Norm dual; } Errors;

INLINE double greater(double a, double b) { return a > b ? a : b; }

/* The rest of the Residuals, after the merit. */
INLINE void report_errors(Work *w, const Errors *errors) {
  double *report = w->report;
  report[3] = total(errors->infeasibility);
  const double primal = report[4] = largest(errors->primal);
  const double dual = report[5] = largest(errors->dual.largest);
  const double products = report[6] = largest(errors->products);
  const double count = w->problem.stages * NX + w->equalities + w->inequalities;
  const double mean = total(errors->y_sum + errors->z_sum) / count;
  const double z_mean = total(errors->z_sum) / greater(w->inequalities, 1.0);
  const double error = greater(dual / greater(mean / MULTIPLIER_SCALE, 1.0),
                               products / greater(z_mean / MULTIPLIER_SCALE, 1.0));
  const double sum = report[0] + report[1] + report[2] + total(errors->dual.sum) + mean;
  report[7] = isfinite(sum) ? greater(primal, error) : INFINITY;
}

/* Adds a limit's z · Hessian + stiffness · gradient gradientᵀ to `curvature`, and z · gradient to
   `pull`. */
INLINE void linearise_limit(const Work *w, const Block *b, const Limit *g, lanes *curvature,
                            lanes *pull, Errors *errors) {
  const int now = w->now;
  lanes entries[MOST_ENTRIES], multipliers[MOST_ENTRIES], stiffness[MOST_ENTRIES];
  CLEAR(multipliers, g->kind->entries);
  CLEAR(stiffness, g->kind->entries);
  EACH_ROW_OF_LIMIT {
    const lanes z = l->multiplier;
    l->stiffness = only(l->active, l->side == EQUAL ? all(1.0 / (COMPLIANCE ?: EQUALITY_SHIFT))
                                                    : z / (l->slack[now] + COMPLIANCE * z));
    multipliers[l->entry] += only(l->active, l->factor * z);
    stiffness[l->entry] += l->factor * l->factor * l->stiffness;
  }
  g->kind->derivatives(GIVEN(b->points + now), g->shape, g->active, multipliers, stiffness, entries,
                       g->jacobian, curvature);
  g->kind->pull(g->jacobian, multipliers, pull);
  EACH_ROW_OF_LIMIT {
    const mask active = l->active;
    const lanes s = l->slack[now], z = l->multiplier, value = row_value(l, entries);
    const lanes excess = l->side == EQUAL ? magnitude(value) : larger(value, all(0.0));
    l->residual[now] = value + s - COMPLIANCE * l->give[now];
    if (COMPLIANCE > 0.0) add_entry(&errors->dual, only(active, l->give[now] - z));
    if (l->compliance[0] == 0.0) errors->infeasibility += only(active, excess);
    errors->primal = larger(errors->primal, only(active, magnitude(l->residual[now])));
    errors->products = larger(errors->products, only(active, s * z));
    if (l->side == EQUAL) errors->y_sum += only(active, magnitude(z));
    else errors->z_sum += only(active, z);
  }
}

static void linearise(Work *w) {
  const int now = w->now;
  const lanes cost_weight = all(w->cost_weight);
  Merit merit = no_merit();
  Errors errors = {0};
  /* A state also enters the next stage, so its gradient waits for the next block. */
  lanes waiting[NX] = {0}, waiting_back[NX] = {0};
  EACH_BLOCK {
    const mask real = b->real;
    Point *x = b->points + now;
    lanes pull[NS], curvature[CURVATURE_SIZE];
    CLEAR(pull, NS);
    CLEAR(curvature, CURVATURE_SIZE);
    FETCH(1, shared, target, 0, 2);
    FETCH_ROWS(1, 0, 1);
    EACH_LIMIT linearise_limit(w, b, g, curvature, pull, &errors);
    if (!w->evaluated) stage_values(GIVEN(x), &b->cost, x->defect, b->shared);
    stage_derivatives(GIVEN(x), b->multipliers, &cost_weight, curvature, b->gradient, pull,
                      b->transition, b->inverse, b->cross, b->bend, b->twist, b->reduced, b->own,
                      b->shared);
    FETCH(1, shared, target, 1, 2);
    fetch(w, b[1].points + now, b[1].points + now + 1, 0, 1);
    FOR(i, NU) add_entry(&errors.dual, only(real, w->problem.input_units[i] * pull[NX + i]));
    FOR(i, NX) {
      const lanes defect = only(real, magnitude(x->defect[i])), back = only(real, pull[i]);
      errors.primal = larger(errors.primal, defect);
      errors.infeasibility += defect;
      errors.y_sum += only(real, magnitude(b->multipliers[i]));
      if (b > w->block) add_entry(&errors.dual, waiting[i] + following(waiting_back[i], back));
      waiting[i] = only(real, pull[NV + i]);
      waiting_back[i] = back;
    }
    if (b == w->block) FOR(i, FREE) add_entry(&errors.dual, all(pull[free_entries[i]][0]));
    if (!w->evaluated) add_merit(&merit, w, b, now);
  }
  FOR(i, NX) add_entry(&errors.dual, waiting[i] + following(waiting_back[i], all(0.0)));
  if (!w->evaluated) total_merit(w, merit);
  report_merit(w);
  report_errors(w, &errors);
}

/* Retracts a block's states and inputs along its step, into the trial point. */
INLINE void move(Work *w, Block *b, double length) {
  const int now = w->now;
  Point *x = b->points + !now;
  lanes step[NX];
  if (FREE && b == w->block) {
    FOR(i, NX) step[i] = length * w->start_step[i];
    retract(w->start[now], step, w->start[!now]);
  }
  FOR(i, NX) step[i] = only(b->real, length * b->step[NV + i]);
  retract(b->points[now].state, step, x->state);
  FOR(i, NU) x->inputs[i] = b->points[now].inputs[i] + only(b->real, length * b->step[NX + i]);
  set_states_before(w, b, !now);
}

static void trial(Work *w, double length) {
  const int now = w->now;
  w->evaluated = 0;
  Merit merit = no_merit();
  EACH_BLOCK {
    Point *x = b->points + !now;
    lanes entries[MOST_ENTRIES];
    FETCH(1, points, multipliers, 0, 1);
    FETCH(1, step, next_multipliers, 0, 1);
    move(w, b, length);
    FETCH_ROWS(1, 0, 1);
    stage_values(GIVEN(x), &b->cost, x->defect, b->shared);
    EACH_LIMIT {
      g->kind->values(GIVEN(x), g->shape, entries);
      EACH_ROW_OF_LIMIT {
        l->give[!now] = l->give[now] + length * l->give_step;
        const lanes value = row_value(l, entries) - COMPLIANCE * l->give[!now];
        if (l->side != EQUAL)
          l->slack[!now] = larger(-value, l->slack[now] + length * l->slack_step);
        l->residual[!now] = value + l->slack[!now];
      }
    }
    add_merit(&merit, w, b, !now);
  }
  total_merit(w, merit);
  report_merit(w);
}

static void accept_trial(Work *w, double length, double multiplier_length, double barrier,
                         int late) {
  w->now = !w->now;
  w->evaluated = 1;
  EACH_BLOCK {
    FOR(i, NX)
      b->multipliers[i] += only(b->real, length * (b->next_multipliers[i] - b->multipliers[i]));
    EACH_ROW {
      if (l->side == EQUAL) {
        l->multiplier += length * l->multiplier_step;
        continue;
      }
      const lanes central = barrier / l->slack[w->now];
      const lanes product = l->slack[!w->now] * l->multiplier;
      const mask halving =
          (l->slack_step * l->multiplier_step > HALVING * product) & (l->slack_step < 0.0);
      l->extrapolation = only(halving, late * EXTRAPOLATION * l->slack[w->now]);
      const lanes least = smaller(l->multiplier, late * MULTIPLIER_FLOOR * central);
      const lanes z = larger(least, l->multiplier + multiplier_length * l->multiplier_step);
      l->multiplier =
          smaller(larger(z, central * (1.0 / MULTIPLIER_SPREAD)), central * MULTIPLIER_SPREAD);
    }
  }
}

/* Moves by a fixed, irregular step, and starts the slacks afresh there. */
static void displace(Work *w, double size, double barrier) {
  double count = 0.0;
  FOR(i, FREE) w->start_step[free_entries[i]] = all(sin(1.0 + i));
  EACH_BLOCK {
    FOR(lane, LANES) FOR(i, NV) count++, b->step[NX + i][lane] = sin(1.0 + count * count);
    FOR(i, NU) b->step[NX + i] *= w->problem.input_units[i];
    move(w, b, size);
  }
  w->now = !w->now;
  (w->relaxed ? start_cold : start_rows)(w, barrier);
}
