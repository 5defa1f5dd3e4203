/* The functions of one kind of limit; _Limit in kernel_source.py generates them. */

#define STAGE_ARGUMENTS \
  const lanes *before, const lanes *inputs, const lanes *state, const lanes *parameters, \
      const lanes *constants, const lanes *shape

typedef struct { int column, shift; } Source; /* a parameter of the stage's node, or of the next */

typedef struct {
  int entries, shape, jacobian; /* how many numbers each takes */
  const Source *sources;        /* of the shape */
  void (*values)(STAGE_ARGUMENTS, lanes *values);
  void (*derivatives)(STAGE_ARGUMENTS, const lanes *active, const lanes *multipliers,
                      const lanes *stiffness, lanes *values, lanes *jacobian, lanes *curvature);
  void (*pull)(const lanes *jacobian, const lanes *weights, lanes *sum); /* adds Jᵀ weights */
  void (*change)(const lanes *jacobian, const lanes *step, lanes *change);
} Kind;
