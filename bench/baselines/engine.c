/*
 * The plain C baselines for the engine's benchmarks.
 *
 *   engine 16 LENGTH     prints the sums a second of LENGTH bytes, read in 16-bit words
 *   engine 32 LENGTH     the same in 32-bit words
 *   engine tunnel LENGTH prints the packets a second of LENGTH bytes through VXLAN-GPE and back
 */
#include <arpa/inet.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { MAX_PACKET = 128, BATCH = 256, HEADROOM = 64, OUTER = 20 + 8 + 8, ROUTES = 256, VNI = 7 };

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

/* What is configured at run time, as it is in the engine. */
struct tunnel { uint32_t source, destination, vni; uint16_t port; size_t mtu; };
struct site { uint32_t locator, vni, eid, eid_mask; uint16_t port; };
struct packet { uint8_t *start; size_t length; uint32_t flow_hash; };

/* Longest-prefix match in a binary trie. */
struct node { struct node *child[2]; const struct tunnel *tunnel; };
static struct node root;

static void add_route(uint32_t prefix, int length, const struct tunnel *tunnel)
{
	struct node *node = &root;
	for (int bit = 31; bit >= 32 - length; bit--) {
		struct node **next = &node->child[prefix >> bit & 1];
		node = *next = *next ? *next : calloc(1, sizeof *node);
	}
	node->tunnel = tunnel;
}

static const struct tunnel *look_up(uint32_t address)
{
	const struct tunnel *best = NULL;
	int bit = 31;
	for (const struct node *node = &root; node; node = bit < 0 ? NULL : node->child[address >> bit-- & 1])
		best = node->tunnel ? node->tunnel : best;
	return best;
}

static uint16_t udp_sum(const uint8_t *ip, size_t length)
{
	return sum(ip + 20, length, (uint64_t)get32(ip + 12) + get32(ip + 16) + htons(17) + htons(length));
}

/* Whether the bytes are one whole IPv4 packet without options. */
static int is_plain_ipv4(const uint8_t *ip, size_t length)
{
	return length >= 20 && ip[0] == 0x45 && ntohs(get16(ip + 2)) == length && !(get16(ip + 6) & htons(0x3fff));
}

/* Validates an inner packet and hashes its flow. Both ends do this. */
static int classify(struct packet *packet)
{
	const uint8_t *ip = packet->start;
	if (!is_plain_ipv4(ip, packet->length))
		return 0;
	uint32_t hash = ((ip[9] ^ get32(ip + 12)) * 0x9e3779b1u ^ get32(ip + 16)) * 0x9e3779b1u;
	if ((ip[9] == 6 || ip[9] == 17) && packet->length >= 24)
		hash = (hash ^ get32(ip + 20)) * 0x9e3779b1u;
	packet->flow_hash = hash;
	return 1;
}

static int encapsulate(struct packet *packet)
{
	const uint8_t *inner = packet->start;
	size_t length = packet->length;
	const struct tunnel *tunnel = classify(packet) ? look_up(ntohl(get32(inner + 16))) : NULL;
	if (!tunnel || length + OUTER > tunnel->mtu)
		return 0;
	uint8_t *ip = packet->start -= OUTER;
	packet->length += OUTER;
	put32(ip, htonl(0x45000000 | inner[1] << 16 | (length + OUTER)));
	put32(ip + 4, htonl(0x4000));
	put32(ip + 8, htonl(inner[8] << 24 | 17 << 16));
	put32(ip + 12, tunnel->source);
	put32(ip + 16, tunnel->destination);
	put16(ip + 10, ~sum(ip, 20, 0));
	put32(ip + 20, htonl((0xc000 | packet->flow_hash >> 18) << 16 | tunnel->port));
	put32(ip + 24, htonl((length + 16) << 16));
	put32(ip + 28, htonl(0x0c000001));
	put32(ip + 32, htonl(tunnel->vni << 8));
	uint16_t checksum = ~udp_sum(ip, length + 16);
	put16(ip + 26, checksum ? checksum : 0xffff);
	return 1;
}

/* Sets one byte of an IPv4 header, and updates its checksum (RFC 1624). */
static void rewrite(uint8_t *ip, int at, uint8_t value)
{
	uint32_t total = (uint16_t)~get16(ip + 10) + (uint16_t)~get16(ip + (at & ~1));
	ip[at] = value;
	put16(ip + 10, ~sum(ip + (at & ~1), 2, total));
}

/* RFC 6040, figure 4, and then the rule that the inner TTL only falls. Returns 0 for a drop. */
static int apply_markings(const uint8_t *outer, uint8_t *inner)
{
	int outer_ecn = outer[1] & 3, inner_ecn = inner[1] & 3;
	if (outer_ecn == 3 && inner_ecn == 0)
		return 0;
	if ((outer_ecn & 1) && inner_ecn != 0 && inner_ecn != 3 && inner_ecn != outer_ecn)
		rewrite(inner, 1, (inner[1] & ~3) | outer_ecn);
	if (outer[8] < inner[8])
		rewrite(inner, 8, outer[8]);
	return 1;
}

static int decapsulate(struct packet *packet, const struct site *site)
{
	const uint8_t *ip = packet->start;
	size_t length = packet->length;
	int is_ours = length >= OUTER && is_plain_ipv4(ip, length) && sum(ip, 20, 0) == 0xffff && ip[9] == 17 &&
		get32(ip + 16) == site->locator && ntohs(get16(ip + 22)) == site->port &&
		ntohs(get16(ip + 24)) == length - 20 && (!get16(ip + 26) || udp_sum(ip, length - 20) == 0xffff) &&
		get32(ip + 28) == htonl(0x0c000001) && ntohl(get32(ip + 32)) >> 8 == site->vni;
	if (!is_ours)
		return 0;
	packet->start += OUTER;
	packet->length -= OUTER;
	return classify(packet) && (get32(packet->start + 16) & site->eid_mask) == site->eid &&
		apply_markings(ip, packet->start);
}

static double time_tunnel(size_t length)
{
	static uint8_t source[BATCH][MAX_PACKET], arena[BATCH][HEADROOM + MAX_PACKET];
	struct packet packets[BATCH];
	struct tunnel tunnel = { htonl(0xc0000201), htonl(0xc0000202), VNI, 4790, 1500 };
	struct site site = { tunnel.destination, VNI, htonl(0x0a000000), htonl(0xff000000), 4790 };
	if (length < 28 || length > MAX_PACKET)
		abort();
	for (uint32_t i = 0; i < ROUTES; i++)
		add_route(0x0a000000 | i << 16, 16, &tunnel);
	for (int i = 0; i < BATCH; i++) {
		for (size_t at = 0; at < length; at++)
			source[i][at] = rand();
		put32(source[i], htonl(0x45000000 | length));
		put16(source[i] + 6, 0);
		put16(source[i] + 8, htons(64 << 8 | 17));
		put32(source[i] + 16, htonl(0x0a000001 | (i * 37 & 0xff) << 16));
	}
	long done = 0;
	double start = now();
	do {
		for (int i = 0; i < BATCH; i++) {
			packets[i] = (struct packet){ memcpy(arena[i] + HEADROOM, source[i], length), length, 0 };
			if (!encapsulate(&packets[i]))
				abort();
		}
		/* These keep the compiler from carrying what it knows across the wire, or dropping the results. */
		__asm__ volatile("" : : "r"(packets), "r"(&site) : "memory");
		for (int i = 0; i < BATCH; i++, done++)
			if (!decapsulate(&packets[i], &site))
				abort();
		__asm__ volatile("" : : "r"(packets) : "memory");
	} while (now() - start < 0.25);
	return done / (now() - start);
}

int main(int argc, char **argv)
{
	if (argc != 3)
		return 2;
	size_t length = atoi(argv[2]);
	printf("%f\n", strcmp(argv[1], "tunnel") ? time_sums(atoi(argv[1]), length) : time_tunnel(length));
	return 0;
}
