import { readdirSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import { concat, fromHex } from '@support/bytes.ts';
import { readPcap } from '@support/capture-files.ts';
import { filter, newFolder } from '@support/capture-tools.ts';
import { ethernet, ipv4, ipv6, raw, slowSum, TcpFlags, tcp, udp } from '@support/packets.ts';
import { capturePath } from '@support/paths.ts';
import { SAMPLES } from '@support/tunnel-samples.ts';
import { PLANE_NAMES } from '@underpass/dataplane';
import { describe, expect, test } from 'vitest';
import {
  compared,
  datagram,
  flipped,
  fragments,
  inVxlan,
  NAT,
  noise,
  range,
  segment,
} from './two-captures.ts';

const field = (layer, name, from, to) => ({ kind: 'field', layer, field: name, from, to });
const kinds = ({ changes }) => changes.map(({ kind }) => kind);
const ALL_THREE = ['intact 1', 'intact 2', 'intact 3'];

function icmp(type, rest, body, options) {
  const message = concat(fromHex(`${type} 0000 ${rest}`), body);
  new DataView(message.buffer).setUint16(2, ~slowSum(message));
  return ipv4(raw(1, message), options);
}

describe('a packet that is whole at both ends', () => {
  test('is found out of order, and a lost one is missing', async () => {
    const { fates, summary } = await compared(
      range(4, datagram),
      [3, 1, 4, 9].map((n) => datagram(n)),
    );
    expect(fates).toEqual([
      { index: 1, outcome: 'intact', matches: [2], changes: [] },
      { index: 2, outcome: 'missing', matches: [], changes: [] },
      { index: 3, outcome: 'intact', matches: [1], changes: [] },
      { index: 4, outcome: 'intact', matches: [3], changes: [] },
    ]);
    expect(summary).toMatchObject({ unmatched: 1, lag: expect.closeTo(-3723.25, 2) });
  });

  test('names the fields that a router and a NAT changed, and not the checksums that they kept right', async () => {
    const { fates } = await compared([datagram(1)], [datagram(1, { ...NAT, ttl: 63, tos: 0x2b })]);
    expect(fates[0]).toMatchObject({ outcome: 'intact', matches: [1] });
    expect(fates[0].changes).toEqual([
      field('ipv4', 'dscp', 0, 10),
      field('ipv4', 'ecn', 0, 3),
      field('ipv4', 'ttl', 64, 63),
      field('ipv4', 'source', '10.1.0.1', '198.51.100.1'),
      field('udp', 'source port', 1000, 61000),
    ]);
  });

  test('has its own values in each change', async () => {
    const withTtls = (ttls) => ttls.map((ttl, place) => datagram(place + 1, { ttl }));
    const { fates, summary } = await compared(withTtls([64, 63, 64]), withTtls([63, 64, 63]));
    expect(fates.map(({ changes: [{ from, to }] }) => `${from} ${to}`)).toEqual(['64 63', '63 64', '64 63']);
    expect(summary.changes).toMatchObject([{ packets: 3, isUniform: false }]);
  });

  test('is followed through a new identification, and from IPv6 to IPv4', async () => {
    const renumbered = range(3, (n) => datagram(n, { ...NAT, id: 700 + n }));
    expect((await compared(range(3, datagram), renumbered)).brief).toEqual(ALL_THREE);
    const { brief, fates } = await compared(
      range(3, (n) => datagram(n, { v6: true })),
      renumbered,
    );
    expect(brief).toEqual(ALL_THREE);
    expect(fates[0].changes).toContainEqual(field('ipv6', 'source', '2001:db8:1::1', '198.51.100.1'));
  });

  test('shows a clamped MSS', async () => {
    const syn = (size) => ipv4(tcp({ flags: TcpFlags.syn, options: fromHex(`01010101 0204${size}`) }));
    const [fate] = (await compared([syn('05b4')], [syn('0550')])).fates;
    expect(fate).toMatchObject({
      outcome: 'intact',
      changes: [field('tcp', 'maximum segment size', 1460, 1360)],
    });
  });

  test("is intact when a NAT changes an echo's identifier, or what an error quotes", async () => {
    const sent = [icmp('0800', '00070001', noise(56)), icmp('0303', '00000000', datagram(5), { id: 2 })];
    const received = [
      icmp('0800', '12340001', noise(56), NAT),
      icmp('0303', '00000000', datagram(5, NAT), { id: 2, ...NAT }),
    ];
    expect((await compared(sent, received)).brief).toEqual(['intact 1', 'intact 2']);
  });

  test('is the same with or without a link header and its padding', async () => {
    const padded = (bytes) => concat(bytes, new Uint8Array(Math.max(0, 60 - bytes.length)));
    const unknown = ethernet(fromHex('01020304'), { etherType: 0x88b7 });
    const sent = [ipv4(tcp()), SAMPLES.arp.subarray(0, 42), unknown];
    expect(
      (await compared(sent, [ethernet(ipv4(tcp()), { tags: [5] }), SAMPLES.arp, unknown].map(padded))).brief,
    ).toEqual(ALL_THREE);
  });

  test('that came twice has both matches', async () => {
    const { fates, brief } = await compared(
      range(3, datagram),
      [1, 2, 2].map((n) => datagram(n)),
    );
    expect(brief).toEqual(['intact 1', 'intact 2,3', 'missing']);
    expect(kinds(fates[1])).toEqual(['duplicated']);
  });

  test('is not taken for a stranger of its flow and length', async () => {
    for (const options of [{ id: 1 }, { v6: true }, {}]) {
      const packets = (numbers) => numbers.map((n) => datagram(n, options));
      expect((await compared(packets([1, 2, 3]), packets([1, 7, 3]))).brief).toEqual([
        'intact 1',
        'missing',
        'intact 3',
      ]);
    }
  });

  test('is not taken for one whose payload has the same CRC', async () => {
    // Adding the polynomial to a message leaves its CRC-32 as it was.
    const payload = noise(300);
    const twin = payload.map((byte, at) => byte ^ (fromHex('410671db01')[at - 100] ?? 0));
    expect(crc32(twin)).toBe(crc32(payload));
    const [a, b] = [payload, twin].map((each) => datagram(1, { v6: true, payload: each }));
    expect((await compared([a], [b])).brief).toEqual(['damaged 1']);
  });

  test("is not taken for the next link's ARP", async () => {
    const next = SAMPLES.arp.with(27, 9).with(29, 2).with(39, 2);
    expect((await compared([SAMPLES.arp], [next])).brief).toEqual(['missing']);
  });

  test('is not taken for the same bytes on another port', async () => {
    const to = (destinationPort) => datagram(1, { v6: true, destinationPort });
    const { brief } = await compared([to(53), to(54), to(55)], [to(53), to(55)]);
    expect(brief).toEqual(['intact 1', 'missing', 'intact 2']);
  });
});

describe('damage', () => {
  const sent = range(3, datagram);
  const withSecond = (bytes, all = sent) => compared(all, all.with(1, bytes));

  test('to the payload is placed, whether or not the checksum was mended', async () => {
    const payload = { kind: 'payload', offset: 60, bytes: 1 };
    const { fates } = await withSecond(flipped(sent[1], -4));
    expect(fates[1]).toMatchObject({ outcome: 'damaged', matches: [2] });
    expect(fates[1].changes).toEqual([{ kind: 'bad-checksum', layer: 'udp', when: 'received' }, payload]);
    const mended = await withSecond(datagram(2, { payload: flipped(noise(64, 2), -4) }));
    expect(mended.fates[1]).toMatchObject({ outcome: 'damaged', changes: [payload] });
  });

  test.each([
    ['UDP', (n) => datagram(n)],
    ['UDP over IPv6', (n) => datagram(n, { v6: true })],
    ['TCP', (n) => segment(n * 40, n * 40 + 40, { id: n })],
    ['TCP in VXLAN', (n) => inVxlan(segment(n * 40, n * 40 + 40, { id: n }), { id: n })],
  ])('to any one byte of %s is found', async (name, packet) => {
    const all = range(3, packet);
    // No checksum covers an IPv6 header's first bytes, or its hop limit.
    const covered = [...all[1].keys()].filter(
      (at) => !name.includes('IPv6') || (at > 3 && at !== 7 && at !== 6),
    );
    const wrong = [];
    for (const at of covered) {
      const { brief } = await withSecond(flipped(all[1], at), all);
      if (brief.join() !== 'intact 1,damaged 2,intact 3') wrong.push(`${at}: ${brief}`);
    }
    expect(wrong).toEqual([]);
  });

  test('is found in every packet of a translated flow', async () => {
    const { brief } = await compared(
      sent,
      range(3, (n) => flipped(datagram(n, NAT), -1)),
    );
    expect(brief).toEqual(['damaged 1', 'damaged 2', 'damaged 3']);
  });

  test('includes a NAT that leaves the checksum as it was', async () => {
    const stale = concat(datagram(2, NAT).subarray(0, 26), sent[1].subarray(26));
    const { fates } = await withSecond(stale);
    expect(fates[1].outcome).toBe('damaged');
    expect(fates[1].changes).toContainEqual(field('udp', 'source port', 1000, 61000));
  });

  test('includes a shortened payload', async () => {
    const { fates } = await withSecond(datagram(2, { payload: noise(40, 2) }));
    expect(fates[1]).toMatchObject({ outcome: 'damaged', changes: [field('payload', 'length', 64, 40)] });
  });

  test('that was there at the start is said to be so', async () => {
    const bad = [datagram(1, { checksum: 0x1234 })];
    const { fates } = await compared(bad, bad);
    expect(fates[0]).toMatchObject({ outcome: 'damaged', changes: [{ kind: 'bad-checksum', when: 'both' }] });
  });
});

describe('a seed', () => {
  const seeded = { checksum: 'seed' };

  test('that was completed is intact, and one that was not is unfinished', async () => {
    const sent = range(3, (n) => datagram(n, seeded));
    const { brief, fates } = await compared(sent, [datagram(1), sent[1], flipped(sent[2], -1)]);
    expect(brief).toEqual(['intact 1', 'unfinished 2', 'damaged 3']);
    expect(kinds(fates[0])).toEqual(['completed']);
  });

  test('is still one behind a NAT that ignored it, or under a finished outer checksum', async () => {
    const sent = range(2, (n) => datagram(n, seeded));
    const ignored = concat(datagram(1, NAT).subarray(0, 26), sent[0].subarray(26));
    expect((await compared(sent, [ignored, inVxlan(sent[1])])).brief).toEqual([
      'unfinished 1',
      'unfinished 2',
    ]);
  });

  describe.each([
    ['its TTL', { ttl: 60 }, 0],
    ['its time', {}, 0.02],
  ])('in an answer, which is known by %s,', (_, routed, delay) => {
    const back = { source: '0a020001', destination: '0a010001', sourcePort: 2000, destinationPort: 1000 };
    const question = segment(0, 10);
    /** The outcomes of the answers, as they came to SENT's host and as they left RECEIVED's. */
    async function answered(came, left) {
      const at =
        (time, options) =>
        ([start, end, more]) => ({
          at: time,
          bytes: segment(start, end, { ...back, id: start, ...options, ...more }),
        });
      const sent = [{ at: 0, bytes: question }, ...came.map(at(0.1 + delay, routed))];
      const received = [{ at: delay, bytes: segment(0, 10, routed) }, ...left.map(at(0.1, {}))];
      return (await compared(sent, received)).fates.slice(1).map(({ outcome }) => outcome);
    }

    test('is no fault before the answer left', async () => {
      expect(await answered([[0, 50]], [[0, 50, seeded]])).toEqual(['intact']);
      const came = [
        [0, 50],
        [50, 3050, seeded],
      ];
      expect(
        await answered(came, [
          [0, 50, seeded],
          [50, 3050, seeded],
        ]),
      ).toEqual(['intact', 'intact']);
    });

    test('is one where it came, as a bad checksum is', async () => {
      expect(await answered([[0, 50, seeded]], [[0, 50, seeded]])).toEqual(['unfinished']);
      expect(await answered([[0, 50, { checksum: 7 }]], [[0, 50]])).toEqual(['damaged']);
    });
  });

  test('is no fault in what receive offload merged', async () => {
    const sent = [segment(0, 1000, seeded), segment(1000, 2000, { id: 2, ...seeded })];
    expect((await compared(sent, [segment(0, 2000, seeded)])).brief).toEqual(['intact 1', 'intact 1']);
  });
});

describe('a tunnel', () => {
  const inner = range(3, (n) => datagram(n, { id: 0 }));

  test.each(PLANE_NAMES)('of %s is followed on and off', async (plane) => {
    const outer = (await filter('encap', inner, '--as', plane)).packets;
    // A GTE connection starts with a SYN.
    const first = outer.length - 3;
    const on = await compared(inner, outer.toSpliced(first + 2, 1));
    expect(on.brief).toEqual([`intact ${first + 1}`, `intact ${first + 2}`, 'missing']);
    const off = await compared(outer, [inner[0], flipped(inner[1], -1)]);
    expect(off.brief.slice(first)).toEqual(['intact 1', 'damaged 2', 'missing']);
  });

  test('is named, with what changed in it', async () => {
    const changesOf = async (a, b) => (await compared([a], [b])).fates[0].changes;
    const [packet] = inner;
    expect(await changesOf(packet, inVxlan(packet))).toEqual([{ kind: 'wrapped', layer: 'vxlan' }]);
    expect(await changesOf(ipv4(raw(4, packet)), packet)).toEqual([{ kind: 'unwrapped', layer: 'ip-in-ip' }]);
    expect(await changesOf(inVxlan(packet), inVxlan(packet, { vni: '000065', ttl: 9 }))).toEqual([
      field('outer ipv4', 'ttl', 64, 9),
      field('vxlan', 'vni', 100, 101),
    ]);
  });

  test('with a bad outer checksum has damaged its packet', async () => {
    const { fates } = await compared([inner[0]], [inVxlan(inner[0], { checksum: 5 })]);
    expect(fates[0].outcome).toBe('damaged');
    expect(fates[0].changes).toContainEqual({ kind: 'bad-checksum', layer: 'outer udp', when: 'received' });
  });

  test.each(readdirSync(capturePath('linux')).filter((name) => name.endsWith('.outer.pcap')))(
    'of Linux gives up each packet of %s',
    async (name) => {
      const [outer, opened] = [name, name.replace('outer', 'inner')].map((each) =>
        readPcap(capturePath(`linux/${each}`)),
      );
      const records = ({ packets, linkType }) => packets.map((bytes) => ({ bytes, linkType }));
      const { brief } = await compared(records(outer), records(opened));
      expect(brief).toEqual(range(outer.packets.length, (n) => `intact ${n}`));
    },
  );
});

describe('TCP that is cut and merged', () => {
  const pieces = (count, options = {}) =>
    range(count, (n) => segment(n * 1000 - 1000, n * 1000, { id: n, ...options }));

  test.each([
    ['as it is', {}, {}],
    ['behind a NAT', {}, NAT],
    ['over IPv6', { v6: true }, { v6: true }],
    ['across the end of the sequence space', { first: 2 ** 32 - 1500 }, { first: 2 ** 32 - 1500 }],
    ['with new sequence numbers', {}, { first: 777_000, ...NAT }],
  ])('is followed %s', async (_, before, after) => {
    const cut = await compared([segment(0, 3000, { checksum: 'seed', ...before })], pieces(3, after));
    expect(cut.brief).toEqual(['intact 1,2,3']);
    expect(kinds(cut.fates[0])).toContain('cut');
    const merged = await compared(pieces(3, before), [segment(0, 3000, after)]);
    expect(merged.brief).toEqual(['intact 1', 'intact 1', 'intact 1']);
    expect(kinds(merged.fates[2])).toContain('merged');
  });

  test('is missing if one piece is, and damaged if one piece is', async () => {
    const [a, b, c] = pieces(3);
    const lost = await compared([segment(0, 3000)], [a, c]);
    expect(lost.brief).toEqual(['missing 1,2']);
    expect(lost.fates[0].changes).toContainEqual({ kind: 'partial', bytes: 2000, of: 3000 });
    const hurt = await compared([segment(0, 3000)], [a, flipped(b, 45), c]);
    expect(hurt.brief).toEqual(['damaged 1,2,3']);
    expect(hurt.fates[0].changes).toContainEqual({ kind: 'payload', offset: 1005, bytes: 1 });
  });

  test.each([
    ['identification', (id) => ({ id })],
    ['timestamp', (id) => ({ v6: true, stamp: id < 5 ? 1 : 2 })],
    ['time alone', () => ({ v6: true })],
  ])('tells a retransmission from what was lost, by its %s', async (_, mark) => {
    const at = (time, start, end, id) => ({ at: time, bytes: segment(start, end, mark(id)) });
    const sent = [
      at(0, 0, 3000, 1),
      at(0.001, 3000, 3500, 4),
      at(0.21, 1000, 2000, 5),
      at(0.22, 3000, 3500, 6),
    ];
    const received = [
      at(0, 0, 1000, 1),
      at(0, 2000, 3000, 3),
      at(0.21, 1000, 2000, 5),
      at(0.22, 3000, 3500, 6),
    ];
    expect((await compared(sent, received)).brief).toEqual([
      'missing 1,2',
      'missing',
      'intact 3',
      'intact 4',
    ]);
  });
});

describe('UDP that is cut and merged', () => {
  test.each([
    ['noise', noise(3500)],
    ['zeros', new Uint8Array(3500)],
  ])('is followed, if it holds %s', async (_, payload) => {
    const whole = [datagram(1, { payload })];
    const parts = range(4, (n) => datagram(n, { payload: payload.subarray(n * 1000 - 1000, n * 1000) }));
    expect((await compared(whole, parts)).brief).toEqual(['intact 1,2,3,4']);
    expect((await compared(whole, parts.toSpliced(1, 1))).brief).toEqual(['missing 1,2,3']);
    expect((await compared(whole, parts.with(1, flipped(parts[1], -1)))).brief).toEqual(['damaged 1,2,3,4']);
    expect((await compared(parts, whole)).brief).toEqual(range(4, () => 'intact 1'));
  });
});

describe('fragments', () => {
  const whole = datagram(1, { payload: noise(2500) });
  const three = fragments(whole, 1000);

  test('are followed when made, put together or cut anew', async () => {
    const made = await compared([whole], three.toReversed());
    expect([made.brief, kinds(made.fates[0])]).toEqual([['intact 1,2,3'], ['fragmented']]);
    expect((await compared(three, [whole])).brief).toEqual(range(3, () => 'intact 1'));
    const translated = datagram(1, { payload: noise(2500), ...NAT });
    expect((await compared(three, fragments(translated, 1400))).brief).toEqual(range(3, () => 'intact 1,2'));
    expect((await compared([whole], fragments(inVxlan(whole), 1400))).brief).toEqual(['intact 1,2']);
  });

  test('each have their own fate', async () => {
    expect((await compared(three, three)).brief).toEqual(ALL_THREE);
    expect((await compared(three, three.toSpliced(1, 1))).brief).toEqual(['intact 1', 'missing', 'intact 2']);
    const hurt = three.with(1, flipped(three[1], -1));
    expect((await compared(three, hurt)).brief).toEqual(['intact 1', 'damaged 2', 'intact 3']);
  });

  test('that never all came leave their packet missing', async () => {
    const { brief, fates } = await compared([whole], three.slice(0, 2));
    expect(brief[0]).toMatch(/^missing 1/);
    expect(kinds(fates[0])).toEqual(['fragmented', 'partial']);
  });
});

describe('packets that are all alike', () => {
  const alike = ipv6(udp({ payload: noise(30) }));
  const at = (times, lag = 0) => times.map((time) => ({ at: time + lag, bytes: alike }));

  test('are told apart by their rhythm', async () => {
    const times = [0, 0.4, 0.5, 1.3, 1.6, 2.9];
    const { brief } = await compared(at(times), at(times.filter((_, place) => place !== 0 && place !== 3)));
    expect(brief).toEqual(['missing', 'intact 1', 'intact 2', 'missing', 'intact 3', 'intact 4']);
  });

  test('are told apart by clocks that agree, if their rhythm is even', async () => {
    const { brief } = await compared(at([0, 1, 2, 3]), at([1, 2, 3], 0.002), { offset: 0 });
    expect(brief).toEqual(['missing', 'intact 1', 'intact 2', 'intact 3']);
  });

  test('are told apart under a drift of more than their spacing', async () => {
    const times = range(2000, (n) => n / 100);
    const lost = [700, 1900];
    const arrived = times.filter((_, place) => !lost.includes(place + 1)).map((time) => time * 1.001);
    const { summary } = await compared(
      [{ at: 0, bytes: datagram(1) }, ...at(times)],
      [{ at: 0, bytes: datagram(1) }, ...at(arrived)],
    );
    expect(summary.groups[0].examples).toEqual(lost.map((n) => n + 1));
  });

  test('are told apart by their neighbours, when a clock is stepped', async () => {
    const sent = [datagram(1), alike, datagram(2), alike, datagram(3), alike].map((bytes, at) => ({
      bytes,
      at,
    }));
    const received = sent
      .toSpliced(1, 1)
      .map(({ bytes, at }) => ({ bytes, at: at * 1.3 - (at > 2 ? 500 : 0) }));
    expect((await compared(sent, received)).brief).toEqual([
      'intact 1',
      'missing',
      ...range(4, (n) => `intact ${n + 1}`),
    ]);
  });
});

describe('a capture', () => {
  test.each([96, 100, 128])('cut at %i bytes is compared as far as it goes, and says so', async (snap) => {
    const inner = range(4, (n) => segment(n * 500, n * 500 + 500, { id: n, stamp: 5 }));
    const outer = inner.toSpliced(2, 1).map((packet) => ({ bytes: ethernet(inVxlan(packet)), snap }));
    const { brief, summary } = await compared(inner, outer);
    expect(brief).toEqual(['intact 1', 'intact 2', 'missing', 'intact 3']);
    expect(summary.caveats).toEqual([expect.stringContaining('The snap length cut 3 intact packets')]);
  });

  test('on all devices shows a packet on each, and each copy has its fate', async () => {
    const on = (device, bytes) => ({
      linkType: 276,
      bytes: concat(fromHex(`08000000 0000000${device} 00010406 0000000000000000`), bytes),
    });
    const twice = (n) => [on(3, datagram(n)), on(2, inVxlan(datagram(n)))];
    const { brief } = await compared(
      [1, 2, 3].flatMap(twice),
      [1, 3].flatMap((n) => twice(n).reverse()),
    );
    expect(brief).toEqual(['intact 1,2', 'intact 1,2', 'missing', 'missing', 'intact 3,4', 'intact 3,4']);
  });

  test('of other traffic, or of none, is said to be so', async () => {
    const strangers = range(3, (n) => segment(n * 64, n * 64 + 64, { id: n }));
    const { brief, summary } = await compared(range(3, datagram), strangers);
    expect([brief, summary.caveats]).toEqual([
      range(3, () => 'missing'),
      [expect.stringContaining('No packet is in both')],
    ]);
    expect((await compared([], strangers)).summary.caveats).toEqual([
      expect.stringContaining('nothing was compared'),
    ]);
    expect((await compared([datagram(1)], [])).brief).toEqual(['missing']);
  });

  test('too large for memory goes through a file that has no name', async () => {
    const payload = noise(60_000);
    const sent = range(150, (id) => ipv4(raw(253, payload), { id }));
    const folder = newFolder();
    const { summary } = await compared(sent, sent.with(3, flipped(sent[3], -1)), { folder });
    expect([summary.outcomes, readdirSync(folder)]).toEqual([
      { intact: 149, unfinished: 0, damaged: 1, missing: 0 },
      [],
    ]);
    await expect(compared(sent, sent, { folder: `${folder}/absent` })).rejects.toThrow(
      /cannot write a temporary file in .*absent \(ENOENT\)/,
    );
  });
});

describe('what the missing packets have in common', () => {
  const sizeOf = (n) => [100, 1451, 1450, 700, 1500][n % 5];
  const optionsOf = (n) => ({
    payload: noise(sizeOf(n) - 28, n),
    destinationPort: 5000 + (n % 3),
    tos: n % 7 === 0 ? 46 << 2 : 0,
    fragment: n % 2 ? 0x4000 : 0,
  });
  const sent = range(120, (n) => datagram(n, optionsOf(n)));
  const losing = async (isLost, all = sent) =>
    (
      await compared(
        all,
        all.map((bytes, place) => ({ bytes, at: place / 1000 })).filter((_, place) => !isLost(place + 1)),
      )
    ).patterns;

  test.each([
    [/^48 have a size above 1450 bytes.* smallest of them has 1451$/, (n) => sizeOf(n) > 1450],
    [/^24 have don't-fragment set and have a size above 1450 bytes/, (n) => sizeOf(n) > 1450 && n % 2],
    [/^40 go to udp port 5001/, (n) => n % 3 === 1],
    [/^17 have DSCP 46/, (n) => n % 7 === 0],
    [/^20 were sent in one stretch of 0.019 s, up to packet 49/, (n) => n >= 30 && n < 50],
    [/^10 are exactly one in every 11/, (n) => n % 11 === 0],
    [/^9 were due before the first packet of RECEIVED/, (n) => n < 10],
  ])('%s', async (pattern, isLost) => {
    expect(await losing(isLost)).toEqual([expect.stringMatching(pattern)]);
  });

  test('may be several things', async () => {
    const patterns = await losing((n) => n > 120 || sizeOf(n) > 1450 || n % 7 === 0, [...sent, SAMPLES.arp]);
    expect(patterns).toEqual(
      [/^48 have a size above/, /^10 have DSCP 46/, /^1 are ARP/].map((each) => expect.stringMatching(each)),
    );
  });

  test('is not their size, if pieces of that size got through', async () => {
    const long = range(8, (n) => segment(n * 4000, n * 4000 + 4000, { id: n * 4 }));
    const cut = range(32, (n) => segment(n * 1000 + 3000, n * 1000 + 4000, { id: n + 3 }));
    const arrived = cut.filter((_, place) => place % 7 !== 1 && (place < 12 || place > 15));
    const { summary, patterns } = await compared([datagram(1), ...long], [datagram(1), ...arrived]);
    expect(summary.outcomes.missing).toBe(5);
    expect(patterns.join()).not.toContain('size');
  });

  test('is nothing, for chance losses', async () => {
    expect(await losing((n) => [8, 21, 22, 55, 89, 101].includes(n))).toEqual([]);
  });
});
