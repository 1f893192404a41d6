// flood send ADDRESS FLOWS SECONDS: sends 64-byte UDP datagrams as fast as it can. Each flow has its own source
// port, and the flows take turns to send their share of every 64 datagrams, so 64 flows are fully interleaved.
// flood count SECONDS: prints how many it gets a second, from the first one on.

#define _GNU_SOURCE
#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

enum { BATCH = 64, SIZE = 64, PORT = 5202, BUFFER = 8 << 20 };

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + time.tv_nsec / 1e9;
}

int main(int count, char **words) {
  static char bytes[SIZE];
  static struct mmsghdr messages[BATCH];
  struct iovec part = {bytes, SIZE};
  struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(PORT)};
  double seconds = atof(words[count - 1]);
  for (int index = 0; index < BATCH; index++)
    messages[index].msg_hdr = (struct msghdr){.msg_iov = &part, .msg_iovlen = 1};

  if (strcmp(words[1], "send") == 0) {
    inet_pton(AF_INET, words[2], &address.sin_addr);
    int fds[BATCH], flows = atoi(words[3]);
    if (flows < 1 || flows > BATCH) return fprintf(stderr, "FLOWS must be 1 to %d\n", BATCH), 2;
    for (int flow = 0; flow < flows; flow++) {
      fds[flow] = socket(AF_INET, SOCK_DGRAM, 0);
      if (connect(fds[flow], (struct sockaddr *)&address, sizeof address) < 0) return perror("connect"), 1;
    }
    for (double end = now() + seconds; now() < end;)
      for (int flow = 0; flow < flows; flow++) sendmmsg(fds[flow], messages, BATCH / flows, 0);
    return 0;
  }

  int fd = socket(AF_INET, SOCK_DGRAM, 0), buffer = BUFFER;
  setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &buffer, sizeof buffer);
  if (bind(fd, (struct sockaddr *)&address, sizeof address) < 0) return perror("bind"), 1;
  recv(fd, bytes, SIZE, 0);
  long received = 0;
  double start = now();
  while (now() < start + seconds) {
    // It sleeps rather than waits, so that no tunnel pays for waking it.
    int got = recvmmsg(fd, messages, BATCH, MSG_DONTWAIT, NULL);
    if (got > 0) received += got;
    if (got < BATCH) usleep(1000);
  }
  printf("%f\n", received / (now() - start));
  return 0;
}
