// A Ringfill loader with no SDK: an ordinary C program, compiled for WASI.
//
// The key is argv[1] and names a file in the folder mounted at /texts. The
// value, written to stdout, is that file's line, word and byte counts as JSON.
//
//   clang --target=wasm32-wasi -O2 -o count.wasm count.c

#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>

enum { FOUND = 0, FAILED = 1, NOT_FOUND = 44 };

int main(int argc, char **argv) {
  if (argc != 2) {
    fputs("usage: count KEY\n", stderr);
    return FAILED;
  }

  // A key has 4,096 bytes at most. It needs no cleaning: the host lets no path
  // leave the mount.
  char path[sizeof "/texts/" + 4096];
  snprintf(path, sizeof path, "/texts/%s", argv[1]);
  FILE *text = fopen(path, "rb");
  if (text == NULL) {
    if (errno == ENOENT || errno == EPERM || errno == EACCES) {
      return NOT_FOUND;
    }
    fprintf(stderr, "opening %s: %s\n", path, strerror(errno));
    return FAILED;
  }

  long long lines = 0, words = 0, bytes = 0;
  for (int c, before = ' '; (c = getc(text)) != EOF; before = c) {
    bytes++;
    lines += c == '\n';
    words += isspace(before) && !isspace(c);
  }
  if (ferror(text)) {
    if (errno == EISDIR) {
      return NOT_FOUND;
    }
    fprintf(stderr, "reading %s: %s\n", path, strerror(errno));
    return FAILED;
  }

  printf("{\"lines\":%lld,\"words\":%lld,\"bytes\":%lld}\n", lines, words, bytes);
  return FOUND;
}
