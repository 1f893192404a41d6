// The rules that every tunnel shares.
import { concat, fromHex, pattern, viewOf } from '@support/bytes.ts';
import { arena, LOCATORS, path, site } from '@support/engine.ts';
import { inUdp } from '@support/outers.ts';
import { ethernet, ipv4, ipv6, raw, slowSum, tcp, udp } from '@support/packets.ts';
import { classify, instanceOf } from '@underpass/dataplane';
import { describe, expect, test } from 'vitest';

const DF = 0x4000;
const PLAIN_LISP = '00000000 00000000';
const word = (bytes, at) => viewOf(bytes).getUint16(at);
const sized = (length, header = {}) => ipv4(udp({ payload: pattern(length - 28) }), header);

describe('the MTU', () => {
  test.each([
    ['lisp', 4, 1464],
    ['lisp', 6, 1444],
    ['vxlan', 4, 1450],
  ])('of %s over IPv%i leaves %i bytes', (plane, family, limit) => {
    const tunnel = path(plane, { family, mtu: 1500 });
    expect(tunnel.send(sized(limit, { fragment: DF })).wire[0]).toHaveLength(1500);

    const over = sized(limit + 1, { fragment: DF });
    const { verdicts, replies } = tunnel.send(over);
    const message = concat(Uint8Array.of(3, 4, 0, 0, 0, 0, limit >> 8, limit), over.subarray(0, 548));
    viewOf(message).setUint16(2, ~slowSum(message));
    expect(verdicts).toEqual(['too-big']);
    expect(replies).toEqual([
      ipv4(raw(1, message), { source: '0a020001', destination: '0a010001', id: 0, fragment: DF }),
    ]);
  });

  test('gives an IPv6 sender "packet too big"', () => {
    const over = ipv6(udp({ payload: pattern(1465 - 48) }));
    const [reply] = path('lisp', { mtu: 1500 }).send(over).replies;
    expect([reply.length, reply[6], reply[40], word(reply, 46)]).toEqual([1280, 58, 2, 1464]);
    expect(reply.slice(8, 40)).toEqual(concat(over.subarray(24, 40), over.subarray(8, 24)));
    expect(slowSum(concat(reply.subarray(8), fromHex('003a 04d8')))).toBe(0xffff);
  });

  test("answers a frame's sender with a frame, and the MTU for IP", () => {
    const frame = ethernet(sized(1500, { fragment: DF }), { tags: [5] });
    const [reply] = path('vxlan', { mtu: 1500 }).send(frame, { kind: 'ethernet' }).replies;
    expect(reply.slice(0, 18)).toEqual(fromHex('020000000101 020000000102 81000005 0800'));
    expect(word(reply, 18 + 26)).toBe(1446);
  });

  test('answers neither an ICMP error nor a multicast', () => {
    const tunnel = path('lisp', { mtu: 1500 });
    for (const packet of [
      ipv4(raw(1, concat(fromHex('0300'), pattern(1500))), { fragment: DF }),
      sized(1500, { fragment: DF, destination: 'e0000001' }),
    ]) {
      expect(tunnel.send(packet)).toMatchObject({ verdicts: ['too-big'], replies: [] });
    }
  });

  test('answers neither the unspecified address nor a broadcast frame', () => {
    const tunnel = path('lisp-gpe', { mtu: 1500 });
    const broadcast = ethernet(sized(1500, { fragment: DF })).fill(0xff, 0, 6);
    for (const [packet, kind] of [
      [sized(1500, { fragment: DF, source: '00000000' }), 'ipv4'],
      [ipv6(udp({ payload: pattern(1500) }), { source: '00'.repeat(16) }), 'ipv6'],
      [broadcast, 'ethernet'],
    ]) {
      expect(tunnel.send(packet, { kind })).toMatchObject({ verdicts: ['too-big'], replies: [] });
    }
  });

  test('tells the sender of a large segment whose pieces would not fit', () => {
    const packet = ipv4(tcp({ payload: pattern(5000), checksum: 'seed' }), { fragment: DF });
    const { verdicts, replies } = path('gue', { mtu: 1500, settings: { rco: true } }).send(packet, {
      segmentSize: 1460,
    });
    expect([verdicts, word(replies[0], 26)]).toEqual([['too-big'], 1460]);
  });

  test('fragments IPv4 without DF before encapsulation, with its checksum finished', () => {
    const payload = pattern(1465 - 36);
    const options = fromHex('94040000 07030400');
    const datagram = ipv4(udp({ payload }), { options }).subarray(28);
    const { wire, delivered } = path('lisp', { mtu: 1500 }).cross(
      ipv4(udp({ payload, checksum: 'seed' }), { options }),
    );
    expect(delivered).toEqual([
      ipv4(raw(17, datagram.subarray(0, 1432)), { options, fragment: 0x2000 }),
      ipv4(raw(17, datagram.subarray(1432)), { options: fromHex('94040000 01010100'), fragment: 179 }),
    ]);
    expect(word(wire[0], 20)).toBe(word(wire[1], 20));
  });

  test('keeps the offset and flag of a fragment that it cuts again', () => {
    const { delivered } = path('lisp', { mtu: 1000 }).cross(
      ipv4(raw(17, pattern(1480)), { fragment: 0x2000 | 185 }),
    );
    expect(delivered.map((piece) => word(piece, 6))).toEqual([0x2000 | 185, 0x2000 | (185 + 118)]);
  });
});

describe('markings', () => {
  // RFC 6040, figure 4. Rows are the inner field, columns the outer, each in the order 00, 01, 10, 11.
  const FIGURE_4 = [
    [0, 0, 0, 'drop'],
    [1, 1, 1, 3],
    [2, 1, 2, 3],
    [3, 3, 3, 3],
  ];
  const pairs = FIGURE_4.flatMap((row, inner) => row.map((result, outer) => [inner, outer, result]));

  test.each(pairs)('inner ECN %i under outer %i gives %s', (inner, outer, result) => {
    for (const build of [
      (ecn) => ipv4(tcp(), { tos: 0xb8 | ecn }),
      (ecn) => ipv6(tcp(), { trafficClass: 0xb8 | ecn }),
    ]) {
      const { delivered, verdicts } = path('lisp').receive(
        inUdp(4341, PLAIN_LISP, build(inner), { tos: outer }),
      );
      expect([delivered, verdicts]).toEqual(
        result === 'drop' ? [[], ['ecn-not-capable']] : [[build(result)], []],
      );
    }
  });

  test('TTL and traffic class are copied outward', () => {
    const packet = ipv4(tcp(), { tos: 0xba, ttl: 8 });
    const [[v4], [v6]] = [4, 6].map((family) => path('vxlan', { family }).send(packet).wire);
    expect([v4[1], v4[8], (word(v6, 0) >> 4) & 0xff, v6[7]]).toEqual([0xba, 8, 0xba, 8]);
  });

  test('a lower outer TTL is copied inward, taking the checksum from 0xfeff to 0', () => {
    const [delivered] = path('lisp').receive(
      inUdp(4341, PLAIN_LISP, ipv4(udp(), { id: 0x67cd }), { ttl: 63 }),
    ).delivered;
    expect([delivered[8], word(delivered, 10)]).toEqual([63, 0]);
  });

  test('a frame keeps its hop limit, as neighbour discovery needs', () => {
    const frame = ethernet(ipv6(udp(), { hopLimit: 255 }));
    expect(path('vxlan').receive(inUdp(4789, '08000000 00000000', frame, { ttl: 3 })).delivered).toEqual([
      frame,
    ]);
  });

  test('802.1Q priority becomes the traffic class, and a VLAN an instance, when configured', () => {
    const frame = ethernet(ipv4(tcp(), { tos: 2 }), { tags: [0xa064] });
    const tos = (vlanPriority) =>
      path('lisp-gpe', { settings: { vlanPriority } }).send(frame, { kind: 'ethernet' }).wire[0][1];
    expect([tos(true), tos(false)]).toEqual([0xa2, 0x02]);

    const packet = arena.load(frame, 'ethernet', 0);
    classify(packet);
    const instance = (vlan) =>
      instanceOf(packet, site(0, { instance: 3, vlanInstances: new Map([[vlan, 9]]) }));
    expect([instance(100), instance(101)]).toEqual([9, 3]);
  });
});

test('the source port is dynamic, the same within a flow, and spread over flows', () => {
  const tunnel = path('gue');
  const port = (sourcePort, sequence) => word(tunnel.send(ipv4(tcp({ sourcePort, sequence }))).wire[0], 20);
  const ports = Array.from({ length: 200 }, (_, flow) => port(flow, 1));
  expect(Math.min(...ports)).toBeGreaterThanOrEqual(49_152);
  expect(new Set(ports).size).toBeGreaterThan(190);
  expect(port(7, 999)).toBe(ports[7]);
});

describe('the outer packet', () => {
  const inner = ipv4(tcp());
  const verdicts = (wire, receiver = {}) => path('lisp', { receiver }).receive(wire).verdicts;

  test('may have a zero checksum over IPv6 if it is plain LISP', () => {
    expect(verdicts(inUdp(4341, PLAIN_LISP, inner, { family: 6, checksum: 0 }))).toEqual([]);
  });

  test('may have a zero checksum over IPv4, but as LISP-GPE over IPv6 only from a configured peer', () => {
    const zero = (family, ip = {}) => inUdp(4341, '04000001 00000000', inner, { family, checksum: 0, ...ip });
    const verdicts = (wire, receiver = {}) => path('lisp-gpe', { receiver }).receive(wire).verdicts;
    const configured = { zeroChecksumPeers: [LOCATORS[6][0]] };
    expect(verdicts(zero(4))).toEqual([]);
    expect(verdicts(zero(6))).toEqual(['zero-checksum']);
    expect(verdicts(zero(6), configured)).toEqual([]);
    expect(verdicts(zero(6, { source: '20010db8ffff00000000000000000009' }), configured)).toEqual([
      'zero-checksum',
    ]);
  });

  test('is sent with a zero checksum over IPv6 only to a configured peer', () => {
    const checksum = (sender) => word(path('lisp-gpe', { family: 6, sender }).send(inner).wire[0], 46);
    expect(checksum({ zeroChecksumPeers: [LOCATORS[6][1]] })).toBe(0);
    expect(checksum({ udpChecksum: false, zeroChecksumPeers: [LOCATORS[6][0]] })).not.toBe(0);
  });

  test.each([
    ['wrong-locator', inUdp(4341, PLAIN_LISP, inner, { destination: 'c0000209' })],
    ['wrong-eid', inUdp(4341, PLAIN_LISP, ipv4(tcp(), { destination: '0a090001' }))],
    ['not-a-tunnel', inUdp(53, PLAIN_LISP, inner)],
    ['outer-fragment', inUdp(4341, PLAIN_LISP, inner, { fragment: 0x2000 })],
    ['malformed-outer', inUdp(4341, PLAIN_LISP, inner).subarray(0, 60)],
    ['malformed-outer', inUdp(4341, PLAIN_LISP, inner, { checksum: 0 }).fill(0, 24, 26)],
    ['malformed-tunnel', inUdp(4341, '0000', new Uint8Array(0))],
    ['malformed-inner', inUdp(4341, PLAIN_LISP, inner.subarray(0, 30))],
    ['bad-ip-checksum', inUdp(4341, PLAIN_LISP, inner).map((byte, index) => (index === 8 ? 1 : byte))],
  ])('is dropped with %s', (reason, wire) => expect(verdicts(wire)).toEqual([reason]));

  test('may be followed by link padding', () => {
    expect(path('lisp').receive(concat(inUdp(4341, PLAIN_LISP, inner), fromHex('aabbcc'))).delivered).toEqual(
      [inner],
    );
  });
});
