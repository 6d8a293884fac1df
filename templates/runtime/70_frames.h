/* How a kernel meets Python: words in, words out, and a workspace that the caller keeps from call to call. */

#ifdef _WIN32
#define EXPORTED __declspec(dllexport)
#else
#define EXPORTED
#endif

typedef union {
  double number;
  i64 integer;
  void *pointer;
} Word;

enum { DONE, OTHER_SIZES, GAVE_UP };

/* A list is five words: its length, then the address and the count of its data and of its headers. */
static inline int list_receive(List *list, const Word *in) {
  List source = { {in[1].pointer, 0}, {in[3].pointer, 0}, in[0].integer, in[2].integer, in[4].integer};
  return list_copy(list, &source);
}

static inline void list_deliver(Word *out, const List *list) {
  out[0].integer = list->length;
  out[1].pointer = list->data.data;
  out[2].integer = list->used;
  out[3].pointer = list->headers.data;
  out[4].integer = list->headers_used;
}

static inline int finish(int status, Word *out, const Buffer *heap, i64 buffers, const List *lists, i64 count) {
  out[0].integer = 0;
  for (i64 k = 0; k < buffers; k++) out[0].integer += (i64)heap[k].capacity;
  for (i64 k = 0; k < count; k++) out[0].integer += (i64)(lists[k].data.capacity + lists[k].headers.capacity);
  return status;
}

EXPORTED void release_workspace(Buffer *heap, i64 buffers, i64 count) {
  for (i64 k = 0; k < buffers; k++) release(&heap[k]);
  for (i64 k = 0; k < count; k++) list_release((List *)(heap + buffers) + k);
}
