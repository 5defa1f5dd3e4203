/* The memory of the Riccati back end. The C files here do the vector work, with one
   function for each method of NewtonSystem (../system.py), and take no decisions. kernel_source.py
   joins them, behind the sizes, sparsity patterns and stage functions of one model.

   Whatever is independent between stages runs on blocks of LANES stages. The sweeps go stage by
   stage, and use the lanes along the rows of small dense matrices instead. */

/* A stage's tangent vector holds the state before, the input and the state after. */
#define NV (NX + NU)
#define NS (NV + NX)
#define CHUNKS(count) (((count) + LANES - 1) / LANES)
#define CX CHUNKS(NX) /* vectors in a row */
#define CV CHUNKS(NV)
#define AT(vectors, i) (((double *)(vectors))[i])

typedef struct { lanes before[POINT], inputs[NU], state[POINT], defect[NX]; } Point;

typedef enum { LOWER, UPPER, EQUAL } Side;

typedef struct { /* one side of one entry of a limit, over one block */
  mask active;   /* the other lanes hold harmless numbers, and are left out of every sum */
  lanes bound, slack[2], give[2], residual[2], multiplier, kept_multiplier;
  lanes predicted, stiffness; /* the next z is predicted + stiffness · the row's change */
  lanes extrapolation;        /* by how much s z is aimed below μ, over z */
  lanes target, slack_step, give_step, multiplier_step;
  double factor, compliance[2]; /* the row is factor · (entry − bound); κ as posed, and relaxed */
  int entry, column;            /* in the limit, and in Python's arrays */
  Side side;
} Row;

typedef struct { /* one use of a limit, over a block in which it is active */
  const Kind *kind;
  Row *first, *end;
  lanes *active, *shape, *jacobian; /* `active` is 1 or 0 */
} Limit;

typedef struct {
  mask real; /* lanes past the last stage repeat it, and are left out of every sum */
  Limit *first_limit, *end_limit;
  Row *first_row, *end_row;
  Point points[2]; /* the iterate and the trial point */
  lanes cost, shared[SHARED_SIZE]; /* of the point that was evaluated last */
  lanes parameters[PARAMETERS], multipliers[NX], gradient[NS];
  lanes transition[TRANSITION_SIZE], inverse[INVERSE_SIZE], cross[CROSS_SIZE], bend[BEND_SIZE];
  lanes twist[TWIST_SIZE];
  lanes reduced[REDUCED_SIZE], own[OWN_SIZE]; /* see _stage_functions in kernel_source.py */
  lanes target[NX];                           /* the defects that the step is to remove */
  lanes offset[NX];                           /* the state's step if nothing before it moved */
  lanes step[NS], next_multipliers[NX];
  lanes kept_state[POINT], kept_inputs[NU], kept_multipliers[NX];
} Block;

typedef struct { /* one stage: the cost to go from its state, and its input's feedback law */
  lanes hessian[CX * LANES][CX], slope[CX], gain[NU][CX];
  double lower[NU][NU], inverse_pivot[NU], feedforward[NU];
} Factor;

typedef struct { /* mirrored in system.py; StageData in ../stages.py says what the arrays hold */
  int64_t hold_gil, stages, width, columns, use_count, rotation_count;
  const int64_t (*uses)[2], *rotation_columns;
  const double *constants, *parameters, *lower, *upper, *compliance, *row_scales, *cost_scale;
  const double *input_units;
  double *states, *inputs, *dynamics_multipliers, *limit_multipliers;
  void *memory;
} Problem;

typedef struct {
  lanes constants[CONSTANTS];
  lanes start[2][POINT], kept_start[POINT], start_step[NX]; /* node 0, the same in every lane */
  double start_factor[FREE][FREE];                          /* Cholesky's, of its free part */
  Problem problem;
  Block *block;
  Factor *factor; /* factor[-1] is node 0's */
  lanes *pool;
  Row *rows;
  Limit *limits;
  int blocks, now, relaxed;
  int evaluated; /* the iterate is the point that was evaluated last */
  int swept; /* the backward sweep for the next direction is done already */
  double merit[3];  /* of the point that was evaluated last */
  double report[8]; /* the results of a call */
  double start_cost, cost_weight, inequalities, equalities;
} Work;

static const int free_entries[] = {FREE_ENTRIES};

/* These name the workspace w, its block b, that block's limit g, and a row l. */
#define EACH_BLOCK for (Block *b = w->block, *end = b + w->blocks; b < end; b++)
#define EACH_LIMIT for (const Limit *g = b->first_limit; g < b->end_limit; g++)
#define EACH_ROW for (Row *l = b->first_row, *last = b->end_row; l < last; l++)
#define EACH_ROW_OF_LIMIT for (Row *l = g->first, *last = g->end; l < last; l++)
#define COMPLIANCE (l->compliance[w->relaxed])
#define GIVEN(x) (x)->before, (x)->inputs, (x)->state, b->parameters, w->constants
#define STAGE(k) \
  Block *b = w->block + (k) / LANES; \
  const int lane = (k) % LANES

/* A long horizon outgrows the caches, and the CPU cannot foresee these access patterns. So each
   pass asks for the next block's memory, one of `shares` parts at a time, while it computes. */
#define CACHED_STAGES 64
#define CACHE_LINE 64

INLINE void fetch(const Work *w, const void *first, const void *end, int share, int shares) {
  if (w->problem.stages <= CACHED_STAGES) return;
  const size_t length = ((const char *)end - (const char *)first) / shares;
  const char *at = (const char *)first + share * length;
  for (size_t i = 0; i < length; i += CACHE_LINE) __builtin_prefetch(at + i);
}
/* The fields from `first` up to `end` of the block `ahead` of b, and about that block's rows. */
#define FETCH(ahead, first, end, ...) fetch(w, b[ahead].first, b[ahead].end, __VA_ARGS__)
#define FETCH_ROWS(ahead, ...) \
  fetch(w, b->first_row + (ahead) * (b->end_row - b->first_row), \
        b->end_row + (ahead) * (b->end_row - b->first_row), __VA_ARGS__)

/* The lanes that a block's limits need if all are active. */
static size_t pool_size(const Problem *p) {
  size_t size = 0;
  FOR(use, p->use_count) size += 1 + kinds[p->uses[use][0]].shape + kinds[p->uses[use][0]].jacobian;
  return size;
}

size_t workspace_bytes(const Problem *p) {
  const size_t block = sizeof(Block) + pool_size(p) * sizeof(lanes) +
                       3 * p->columns * sizeof(Row) + p->use_count * sizeof(Limit);
  const size_t factors = (p->stages + 1) * sizeof(Factor);
  return sizeof(lanes) + sizeof(Work) + CHUNKS(p->stages) * block + factors;
}

/* Lays the workspace out in the problem's memory, which must be zeroed. */
Work *workspace(const Problem *p) {
  Work *w = (Work *)(((uintptr_t)p->memory + sizeof(lanes) - 1) & -(uintptr_t)sizeof(lanes));
  w->problem = *p;
  w->blocks = CHUNKS(p->stages);
  w->block = (Block *)(w + 1);
  w->factor = (Factor *)(w->block + w->blocks) + 1;
  w->pool = (lanes *)(w->factor + p->stages);
  w->rows = (Row *)(w->pool + w->blocks * pool_size(p));
  w->limits = (Limit *)(w->rows + w->blocks * 3 * p->columns);
  return w;
}

INLINE lanes row_value(const Row *l, const lanes *entries) {
  return choose(l->active, l->factor * (entries[l->entry] - l->bound), all(-1.0));
}

/* Completes a point whose states are known. Spare lanes get some finite state. */
INLINE void set_states_before(const Work *w, Block *b, int which) {
  const lanes *earlier = b == w->block ? w->start[which] : b[-1].points[which].state;
  Point *x = b->points + which;
  FOR(i, POINT) x->before[i] = previous(earlier[i], x->state[i]);
}
