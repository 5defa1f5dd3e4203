/* The kernel's functions as built-in functions of Python. A call through ctypes takes as long as
   much of the work that it asks for. Python hands over the few functions of its stable interface
   that this needs, so the kernel compiles without Python's headers. */

typedef struct Object Object;

struct { /* system.py fills it in */
  void *(*as_pointer)(Object *);
  double (*as_double)(Object *);
  Object *(*from_double)(double);
  Object *(*from_long)(long);
  Object *(*allocate)(Object *type, ptrdiff_t);
  int (*set_item)(Object *, ptrdiff_t, Object *);
  void *(*release)(void);
  void (*acquire)(void *);
  Object *tuple_type, *residuals_type, *array_type, *float_dtype;
  size_t header_bytes; /* of any object */
} python;

/* `self` is the workspace's address. Gives the first `results` numbers of the report as a tuple,
   or as Residuals, or, if there are none, the function's own whole number. A `brief` one keeps
   the interpreter lock, which would take longer to hand over. */
INLINE Object *call(Object *self, Object *const *given, ptrdiff_t count, int results, int brief,
                    int (*function)(Work *, const double *)) {
  Work *w = python.as_pointer(self);
  double arguments[4] = {0};
  FOR(i, count < 4 ? count : 4) arguments[i] = python.as_double(given[i]);
  void *thread = brief || w->problem.hold_gil ? NULL : python.release();
  const int result = function(w, arguments);
  if (thread) python.acquire(thread);
  if (!results) return python.from_long(result);
  Object *type = results == 3 ? python.tuple_type : python.residuals_type;
  Object *tuple = python.allocate(type, results);
  if (tuple) FOR(i, results) python.set_item(tuple, i, python.from_double(w->report[i]));
  return tuple;
}

/* The name, the length of its report, whether it is brief, and the call with the arguments `a`. */
#define EACH_METHOD(DO) \
  DO(looks_valid, 0, 1, looks_valid(w)) \
  DO(load, 0, 0, (load(w, a[0], a[1] != 0.0), 0)) \
  DO(restart, 0, 0, (restart(w, a[0], a[1] != 0.0), 0)) \
  DO(displace, 0, 0, (displace(w, a[0], a[1]), 0)) \
  DO(linearise, 8, 0, (linearise(w), 0)) \
  DO(factorise, 0, 0, factorise(w, a[0], a[1])) \
  DO(direction, 3, 0, (direction(w, a[0]), 0)) \
  DO(correction, 3, 0, (correction(w, a[0], a[1]), 0)) \
  DO(trial, 3, 0, (trial(w, a[0]), 0)) \
  DO(accept, 0, 1, (accept_trial(w, a[0], a[1], a[2], a[3] != 0.0), 0)) \
  DO(relent, 0, 1, relent(w)) \
  DO(keep, 0, 1, (keep(w), 0)) \
  DO(store, 0, 1, (store(w), 0))

#define DO(name, results, brief, expression) \
  static int name##_work(Work *w, const double *a) { return expression; } \
  static Object *name##_method(Object *self, Object *const *given, ptrdiff_t count) { \
    return call(self, given, count, results, brief, name##_work); \
  }
EACH_METHOD(DO)
#undef DO

enum { FAST_CALL = 0x80 }; /* METH_FASTCALL */

#define DEFINITION(name, ...) \
  const struct { const char *title; void *function; int flags; const char *help; } \
      name##_definition = {#name, name##_method, FAST_CALL, NULL}; /* a PyMethodDef */
EACH_METHOD(DEFINITION)
