/* Copies a solve's arguments into place in one call. NumPy takes as long over each small array as
   this does over several. */

typedef struct { /* what follows the object's header in an ndarray; NumPy's ABI fixes it */
  const char *data;
  int axes;
  const ptrdiff_t *shape, *strides;
  Object *base, *dtype;
} Array;

typedef struct { /* a row of the table in system.py, which ends in one of zeros */
  int64_t address, axes, stride, shape[3]; /* all axes but the first are contiguous */
} Target;

static int copy_array(const Object *value, const Target *to) {
  const char *fields = (const char *)value + python.header_bytes;
  if (((Object *const *)fields)[-1] != python.array_type) return 0; /* a header ends in its type */
  const Array *from = (const Array *)fields;
  if (from->dtype != python.float_dtype || from->axes != to->axes) return 0;
  FOR(axis, to->axes) if (from->shape[axis] != to->shape[axis]) return 0;
  ptrdiff_t row_bytes = sizeof(double);
  for (int axis = to->axes - 1; axis > 0; row_bytes *= to->shape[axis--])
    if (from->strides[axis] != row_bytes) return 0;
  char *target = (char *)(uintptr_t)to->address;
  const char *source = from->data;
  const ptrdiff_t rows = to->shape[0], gap = to->stride, source_gap = from->strides[0];
  for (ptrdiff_t row = 0; row < rows; row++, target += gap, source += source_gap)
    for (ptrdiff_t at = 0; at < row_bytes; at += sizeof(double)) {
      memcpy(target + at, source + at, sizeof(double));
      __asm__(""); /* bars a call to memmove, which is slow to start */
    }
  return 1;
}

/* `self` is the table's address. Gives 0 at the first value that is not an array of doubles in the
   right shape, for Python to convert or to refuse. */
static Object *copy_method(Object *self, Object *const *given, ptrdiff_t count) {
  const Target *targets = python.as_pointer(self);
  int copied = 1;
  for (int i = 0; i < count && copied; i++)
    copied = targets[i].address && copy_array(given[i], targets + i);
  return python.from_long(copied);
}
DEFINITION(copy)
