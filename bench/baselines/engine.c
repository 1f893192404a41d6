/*
 * The plain C baselines for the engine's benchmarks.
 *
 *   engine 16 LENGTH     prints the sums a second of LENGTH bytes, read in 16-bit words
 *   engine 32 LENGTH     the same in 32-bit words
 *   engine tunnel        prints the 100-byte packets a second through VXLAN-GPE and back
 */
#include <arpa/inet.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { PACKET = 100, BATCH = 256, HEADROOM = 64, OUTER = 20 + 8 + 8, ROUTES = 256, VNI = 7 };

static double now(void)
{
	struct timespec t;
	clock_gettime(CLOCK_MONOTONIC, &t);
	return t.tv_sec + t.tv_nsec / 1e9;
}

static uint32_t get32(const uint8_t *p) { uint32_t v; memcpy(&v, p, 4); return v; }
static uint16_t get16(const uint8_t *p) { uint16_t v; memcpy(&v, p, 2); return v; }
static void put32(uint8_t *p, uint32_t v) { memcpy(p, &v, 4); }
static void put16(uint8_t *p, uint16_t v) { memcpy(p, &v, 2); }

/* 32-bit words into a 64-bit accumulator, which the compiler is free to vectorise. */
static uint16_t sum(const uint8_t *p, size_t length, uint64_t total)
{
	size_t at = 0;
	for (; at + 4 <= length; at += 4)
		total += get32(p + at);
	if (at + 2 <= length) {
		total += get16(p + at);
		at += 2;
	}
	if (at < length)
		total += p[at];
	while (total >> 16)
		total = (total & 0xffff) + (total >> 16);
	return total;
}

/* RFC 1071's own loop, with a 64-bit accumulator. */
static uint16_t sum_short_words(const uint8_t *p, size_t length)
{
	uint64_t total = 0;
	for (size_t at = 0; at + 2 <= length; at += 2)
		total += get16(p + at);
	return sum(p + (length & ~1), length & 1, total);
}

static double time_sums(int word_bits, size_t length)
{
	uint8_t *bytes = malloc(length);
	for (size_t i = 0; i < length; i++)
		bytes[i] = rand();
	long done = 0;
	double start = now();
	do {
		for (int i = 0; i < 1000; i++, done++) {
			uint16_t result = word_bits == 16 ? sum_short_words(bytes, length) : sum(bytes, length, 0);
			__asm__ volatile("" : : "r"(result), "r"(bytes) : "memory");
		}
	} while (now() - start < 0.25);
	return done / (now() - start);
}

/* Longest-prefix match in a binary trie. */
struct node { struct node *child[2]; uint32_t locator; };
static struct node root;

static void add_route(uint32_t prefix, int length, uint32_t locator)
{
	struct node *node = &root;
	for (int bit = 31; bit >= 32 - length; bit--) {
		struct node **next = &node->child[prefix >> bit & 1];
		node = *next = *next ? *next : calloc(1, sizeof *node);
	}
	node->locator = locator;
}

static uint32_t look_up(uint32_t address)
{
	uint32_t best = 0;
	int bit = 31;
	for (const struct node *node = &root; node; node = bit < 0 ? NULL : node->child[address >> bit-- & 1])
		best = node->locator ? node->locator : best;
	return best;
}

static uint16_t udp_sum(const uint8_t *ip, size_t length)
{
	return sum(ip + 20, length, (uint64_t)get32(ip + 12) + get32(ip + 16) + htons(17) + htons(length));
}

static uint8_t *encapsulate(uint8_t *inner, size_t length)
{
	if (inner[0] != 0x45 || ntohs(get16(inner + 2)) != length)
		return NULL;
	uint32_t locator = look_up(ntohl(get32(inner + 16)));
	if (!locator)
		return NULL;
	uint32_t hash = ((get32(inner + 12) * 0x9e3779b1u ^ get32(inner + 16)) * 0x9e3779b1u ^ get32(inner + 20)) * 0x9e3779b1u;
	uint8_t *ip = inner - OUTER;
	put32(ip, htonl(0x45000000 | inner[1] << 16 | (length + OUTER)));
	put32(ip + 4, htonl(0x4000));
	put32(ip + 8, htonl(inner[8] << 24 | 17 << 16));
	put32(ip + 12, htonl(0xc0000201));
	put32(ip + 16, htonl(locator));
	put16(ip + 10, ~sum(ip, 20, 0));
	put32(ip + 20, htonl((0xc000 | hash >> 18) << 16 | 4790));
	put32(ip + 24, htonl((length + 16) << 16));
	put32(ip + 28, htonl(0x0c000001));
	put32(ip + 32, htonl(VNI << 8));
	uint16_t checksum = ~udp_sum(ip, length + 16);
	put16(ip + 26, checksum ? checksum : 0xffff);
	return ip;
}

static uint8_t *decapsulate(uint8_t *ip, size_t length)
{
	uint8_t *inner = ip + OUTER;
	int sound = ip[0] == 0x45 && ntohs(get16(ip + 2)) == length && sum(ip, 20, 0) == 0xffff && ip[9] == 17 &&
		get32(ip + 16) == htonl(0xc0000202) && get16(ip + 22) == htons(4790) &&
		udp_sum(ip, length - 20) == 0xffff && get32(ip + 28) == htonl(0x0c000001) &&
		get32(ip + 32) == htonl(VNI << 8) && inner[0] == 0x45 && inner[16] == 10;
	return sound ? inner : NULL;
}

static double time_tunnel(void)
{
	static uint8_t source[BATCH][PACKET], arena[BATCH][HEADROOM + 128];
	uint8_t *wire[BATCH];
	for (uint32_t i = 0; i < ROUTES; i++)
		add_route(0x0a000000 | i << 16, 16, 0xc0000202);
	for (int i = 0; i < BATCH; i++) {
		for (int at = 0; at < PACKET; at++)
			source[i][at] = rand();
		put32(source[i], htonl(0x45000000 | PACKET));
		source[i][16] = 10;
	}
	long done = 0;
	double start = now();
	do {
		for (int i = 0; i < BATCH; i++)
			wire[i] = encapsulate(memcpy(arena[i] + HEADROOM, source[i], PACKET), PACKET);
		__asm__ volatile("" : : "r"(wire) : "memory");
		for (int i = 0; i < BATCH; i++, done++)
			if (!wire[i] || !decapsulate(wire[i], PACKET + OUTER))
				abort();
	} while (now() - start < 0.25);
	return done / (now() - start);
}

int main(int argc, char **argv)
{
	printf("%f\n", argc == 3 ? time_sums(atoi(argv[1]), atoi(argv[2])) : time_tunnel());
	return 0;
}
