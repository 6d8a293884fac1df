/* Heap buffers and lists. Both are empty when zeroed, and stay valid after a failure. */

typedef struct {
  void *data;
  size_t capacity;
} Buffer;

static inline void *grow_buffer(Buffer *buffer, double bytes) {
  if (!(bytes >= 0 && bytes < 1e14 && bytes < (double)(SIZE_MAX / 4))) return NULL;
  size_t needed = bytes < 64 ? 64 : (size_t)bytes;
  /* Doubling keeps the cost of appending constant; the exact size may still fit where the double does not. */
  size_t capacity = needed > 2 * buffer->capacity ? needed : 2 * buffer->capacity;
  void *data = realloc(buffer->data, capacity);
  if (!data) data = realloc(buffer->data, capacity = needed);
  if (data) *buffer = (Buffer){data, capacity};
  return data;
}

/* Room for `bytes`, with the contents kept; NULL on failure only, and not for 0 bytes. */
static inline void *reserve(Buffer *buffer, double bytes) {
  int fits = buffer->data && bytes >= 0 && bytes <= (double)(i64)buffer->capacity;
  return RARELY(!fits) ? grow_buffer(buffer, bytes) : buffer->data;
}

static inline void release(Buffer *buffer) {
  free(buffer->data);
  *buffer = (Buffer){NULL, 0};
}

/* Numbers, or arrays of one rank laid end to end. An array's header is its offset in the data, then its sizes. */
typedef struct {
  Buffer data, headers;
  i64 length;       /* items */
  i64 used;         /* doubles in the data */
  i64 headers_used; /* integers in the headers */
} List;

#define list_data(list) ((double *)(list).data.data)
#define list_headers(list) ((i64 *)(list).headers.data)

static inline void list_clear(List *list) { list->length = list->used = list->headers_used = 0; }

static inline void list_release(List *list) {
  release(&list->data);
  release(&list->headers);
  list_clear(list);
}

static inline int list_append(List *list, double number) {
  size_t bytes = (size_t)(list->used + 1) * sizeof(double);
  if (RARELY(bytes > list->data.capacity) && !grow_buffer(&list->data, (double)bytes)) return 0;
  list_data(*list)[list->used++] = number;
  list->length++;
  return 1;
}

/* Appends an array of these sizes, and returns its entries for the caller to fill; NULL on failure. */
static inline double *list_extend(List *list, i64 rank, const i64 *sizes) {
  double count = 1;
  for (i64 axis = 0; axis < rank; axis++) {
    if (sizes[axis] < 0) return NULL;
    count *= (double)sizes[axis];
  }
  double *data = reserve(&list->data, ((double)list->used + count) * sizeof(double));
  i64 *header = reserve(&list->headers, (double)(list->headers_used + rank + 1) * sizeof(i64));
  if (!data || !header) return NULL;
  header += list->headers_used;
  header[0] = list->used;
  for (i64 axis = 0; axis < rank; axis++) header[axis + 1] = sizes[axis];
  list->length++;
  list->used += (i64)count;
  list->headers_used += rank + 1;
  return data + header[0];
}

/* Removes the last item, which can be read at position `length` until the next append. */
static inline int list_drop(List *list, i64 rank) {
  if (!list->length) return 0;
  list->length--;
  if (rank) list->headers_used -= rank + 1;
  list->used = rank ? list_headers(*list)[list->headers_used] : list->length;
  return 1;
}

static inline int copy_bytes(Buffer *target, const Buffer *source, size_t bytes) {
  if (!reserve(target, (double)bytes)) return 0;
  if (bytes) memmove(target->data, source->data, bytes);
  return 1;
}

static inline int list_copy(List *target, const List *source) {
  if (!copy_bytes(&target->data, &source->data, (size_t)source->used * sizeof(double))) return 0;
  if (!copy_bytes(&target->headers, &source->headers, (size_t)source->headers_used * sizeof(i64))) return 0;
  target->length = source->length;
  target->used = source->used;
  target->headers_used = source->headers_used;
  return 1;
}

/* Whether there are items, and their sizes agree from `first_axis` on. */
static inline int list_is_uniform(const List *list, i64 rank, i64 first_axis) {
  const i64 *headers = list_headers(*list);
  for (i64 item = 1; item < list->length; item++)
    for (i64 axis = first_axis; axis < rank; axis++)
      if (headers[item * (rank + 1) + axis + 1] != headers[axis + 1]) return 0;
  return list->length > 0;
}
