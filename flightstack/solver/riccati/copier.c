/* Copies a solve's arguments into place in one call. NumPy takes as long over each small array as
   this does over several. */

typedef struct { /* a Py_buffer */
  char *data;
  Object *owner;
  ptrdiff_t bytes, item_bytes;
  int read_only, axes;
  const char *format;
  const ptrdiff_t *shape, *strides, *suboffsets;
  void *internal;
} Buffer;

typedef struct { /* a row of the table in system.py, which ends in one of zeros */
  int64_t address, axes, stride, shape[3]; /* all axes but the first are contiguous */
} Target;

enum { STRIDES_AND_FORMAT = 0x1c }; /* PyBUF_RECORDS_RO */

static int copy_buffer(const Buffer *from, const Target *to) {
  if (from->axes != to->axes || !from->format || from->format[0] != 'd' || from->format[1]) return 0;
  if (!from->strides) return 0;
  FOR(axis, to->axes) if (from->shape[axis] != to->shape[axis]) return 0;
  ptrdiff_t row_bytes = sizeof(double);
  for (int axis = to->axes - 1; axis > 0; row_bytes *= to->shape[axis--])
    if (from->strides[axis] != row_bytes) return 0;
  FOR(row, to->shape[0]) {
    char *target = (char *)(uintptr_t)to->address + row * to->stride;
    const char *source = from->data + row * from->strides[0];
    for (ptrdiff_t at = 0; at < row_bytes; at += sizeof(double)) {
      memcpy(target + at, source + at, sizeof(double));
      __asm__(""); /* bars a call to memmove, which is slow to start */
    }
  }
  return 1;
}

/* `self` is the table's address. Gives 0 at the first value that is not doubles of the right shape,
   for Python to convert or to refuse. */
static Object *copy_method(Object *self, Object *const *given, ptrdiff_t count) {
  const Target *targets = python.as_pointer(self);
  int copied = 1;
  for (int i = 0; i < count && copied; i++) {
    Buffer buffer;
    if (!targets[i].address || python.get_buffer(given[i], &buffer, STRIDES_AND_FORMAT)) {
      python.clear_error();
      return python.from_long(0);
    }
    copied = copy_buffer(&buffer, targets + i);
    python.release_buffer(&buffer);
  }
  return python.from_long(copied);
}
DEFINITION(copy)
