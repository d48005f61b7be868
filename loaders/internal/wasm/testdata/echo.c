// A loader with no SDK, written from docs/loader-protocol.md alone. It takes one
// load at a time, and answers a key of up to 100 bytes with the key itself.
#include <poll.h>
#include <stdint.h>
#include <string.h>

__attribute__((import_module("ringfill"), import_name("recv")))
uint32_t recv_frame(void *buf, uint32_t size);

__attribute__((import_module("ringfill"), import_name("send")))
void send_frame(const void *frame, uint32_t size);

#define TAG(field, type) ((field) << 3 | (type))

static const uint8_t *after_varint(const uint8_t *p) {
  while (*p++ & 0x80) {}
  return p;
}

int main(void) {
  const uint8_t hello[] = {TAG(2, 2), 4, TAG(1, 0), 1, TAG(4, 0), 1}; // version 1, max_loads 1
  send_frame(hello, sizeof hello);
  for (;;) {
    uint8_t frame[256];
    if (recv_frame(frame, sizeof frame) == 0) {
      poll(&(struct pollfd){.fd = 0, .events = POLLIN}, 1, -1);
      continue;
    }
    if (frame[0] != TAG(1, 0)) continue; // no id: the host's hello
    const uint8_t *p = after_varint(frame + 1);
    if (*p != TAG(3, 2)) continue; // not a load
    uint8_t reply[256];
    size_t n = p - frame;
    memcpy(reply, frame, n); // the same id

    p += 2;
    if (*p == TAG(1, 0)) p = after_varint(p + 1); // the deadline
    uint8_t size = p[1];
    const uint8_t head[] = {TAG(6, 2), size + 4, TAG(2, 2), size + 2, TAG(4, 2), size}; // result.value.data
    memcpy(reply + n, head, sizeof head);
    memcpy(reply + n + sizeof head, p + 2, size);
    send_frame(reply, n + sizeof head + size);
  }
}
