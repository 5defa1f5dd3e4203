/* The memory of the Riccati back end. The C files here do the vector work, with one exported
   function for each method of NewtonSystem (system.py), and take no decisions. kernel_source.py
   joins them, behind the sizes, sparsity patterns and stage functions of one model.

   Whatever is independent between stages runs on blocks of LANES stages. The sweeps go stage by
   stage, and use the lanes along the rows of small dense matrices instead. */

#define NV (NX + NU) /* a vector of this length holds a state's part and then an input's */
#define CHUNKS(count) (((count) + LANES - 1) / LANES)
#define CX CHUNKS(NX) /* vectors in a row */
#define CV CHUNKS(NV)
#define AT(vectors, i) (((double *)(vectors))[i])

_Static_assert(NX % LANES == 0, "the sweeps split their rows between states and inputs");

typedef struct { lanes state[POINT], inputs[NU], defect[NX]; } Point;

typedef struct {
  mask real;       /* lanes past the last stage repeat it, and are left out of every sum */
  Point points[2]; /* the iterate and the trial point */
  lanes parameters[PARAMETERS], multipliers[NX], gradient[NV];
  lanes transition[TRANSITION_SIZE], inverse[INVERSE_SIZE], cross[CROSS_SIZE];
  lanes reduced[REDUCED_SIZE], own[OWN_SIZE]; /* see _stage_derivatives in kernel_source.py */
  lanes target[NX];                           /* the defects that the step is to remove */
  lanes offset[NX];                           /* the state's step if nothing before it moved */
  lanes step[NV], next_multipliers[NX];
  lanes kept_state[POINT], kept_inputs[NU], kept_multipliers[NX];
} Block;

typedef struct { /* one limit over one block */
  lanes slack[2], give[2], residual[2], multiplier, kept_multiplier, gradient[WINDOW];
  lanes predicted, stiffness; /* the next z is predicted + stiffness · the limit's change */
  lanes target, slack_step, give_step, multiplier_step;
} Limit;

typedef struct { /* one stage: the cost to go from its state, and its input's feedback law */
  lanes hessian[NX][CX], slope[CX], gain[NU][CX];
  double lower[NU][NU], inverse_pivot[NU], feedforward[NU];
} Factor;

typedef struct { double kind, compliance[2], shape[SHAPE]; } Row; /* as posed, and relaxed */

typedef struct { /* mirrored in riccati.py */
  int64_t stages, rows;
  const Row *row;
  const double *constants, *parameters;
  double *states, *inputs, *equality_multipliers, *inequality_multipliers;
  const double *request; /* the arguments of a call */
  double *report;        /* its results */
  void *memory;
} Problem;

typedef struct {
  lanes constants[CONSTANTS], start[POINT];
  Problem problem;
  Block *block;
  Limit *limit;
  Factor *factor;
  int blocks, now, relaxed;
  int swept; /* the backward sweep for the next direction is done already */
  double start_cost;
} Work;

static const int window_starts[] = {WINDOW_STARTS};

/* These name the workspace w, its block b, and that block's limit l with its row. */
#define EACH_BLOCK for (Block *b = w->block, *end = b + w->blocks; b < end; b++)
#define LIMITS (w->limit + (b - w->block) * w->problem.rows)
#define EACH_LIMIT \
  for (const Row *row = w->problem.row, *last = row + w->problem.rows; row < last;) \
    for (Limit *l = LIMITS; row < last; row++, l++)
#define COMPLIANCE (row->compliance[w->relaxed])
#define WINDOW_OF(vector) ((vector) + window_starts[(int)row->kind])
#define STAGE(k) \
  Block *b = w->block + (k) / LANES; \
  const int lane = (k) % LANES

/* A long horizon outgrows the caches, and the CPU cannot foresee these access patterns. So each
   pass asks for the next block's memory, one of `shares` parts at a time, while it computes. */
#define CACHED_BLOCKS 16
#define CACHE_LINE 64

INLINE void fetch(const Work *w, const void *first, const void *end, int share, int shares) {
  if (w->blocks <= CACHED_BLOCKS) return;
  const size_t length = ((const char *)end - (const char *)first) / shares;
  const char *at = (const char *)first + share * length;
  for (size_t i = 0; i < length; i += CACHE_LINE) __builtin_prefetch(at + i);
}
/* The fields from `first` up to `end` of the block `ahead` of b, and that block's limits. */
#define FETCH(ahead, first, end, ...) fetch(w, b[ahead].first, b[ahead].end, __VA_ARGS__)
#define FETCH_LIMITS(ahead, ...) \
  fetch(w, LIMITS + (ahead) * w->problem.rows, LIMITS + (ahead + 1) * w->problem.rows, __VA_ARGS__)

size_t workspace_bytes(const Problem *p) {
  const size_t block = sizeof(Block) + p->rows * sizeof(Limit);
  return sizeof(lanes) + sizeof(Work) + CHUNKS(p->stages) * block + p->stages * sizeof(Factor);
}

/* Lays the workspace out in the problem's memory, which must be zeroed. */
Work *workspace(const Problem *p) {
  Work *w = (Work *)(((uintptr_t)p->memory + sizeof(lanes) - 1) & -(uintptr_t)sizeof(lanes));
  w->problem = *p;
  w->blocks = CHUNKS(p->stages);
  w->block = (Block *)(w + 1);
  w->limit = (Limit *)(w->block + w->blocks);
  w->factor = (Factor *)(w->limit + w->blocks * p->rows);
  return w;
}

INLINE lanes limit_value(const Row *row, const Block *b, const Point *x) {
  lanes shape[SHAPE], value = {0};
  UNROLLED(i, SHAPE) shape[i] = all(row->shape[i]);
#define DO(n) case n: limit_value_##n(x->state, x->inputs, b->parameters, shape, &value); break;
  switch ((int)row->kind) { EACH_KIND(DO) }
#undef DO
  return value;
}
