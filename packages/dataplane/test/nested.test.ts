import { concat, fromHex, pattern, toHex, viewOf } from '@support/bytes.ts';
import { path } from '@support/engine.ts';
import { ethernet, ipv4, ipv6, raw, slowSum, TcpFlags, tcp, udp } from '@support/packets.ts';
import { describe, expect, test } from 'vitest';

const over = (port, header, inner, checksum, ip) =>
  ipv4(udp({ destinationPort: port, checksum, payload: concat(fromHex(header), inner) }), ip);
const inVxlan = (inner, checksum, ip) => over(4789, '08000000 00006400', ethernet(inner), checksum, ip);
const segment = (checksum, length = 33) => ipv4(tcp({ payload: pattern(length), checksum }));

const TUNNELS = {
  vxlan: inVxlan,
  geneve: (inner, checksum) => over(6081, '01006558 00006400 01020300', ethernet(inner), checksum),
  lisp: (inner, checksum) => over(4341, '00000000 00000000', inner, checksum),
  'vxlan-gpe': (inner, checksum) => over(4790, '0c000001 00006400', inner, checksum),
  gue: (inner, checksum) => over(6080, '00040000', inner, checksum),
  // This nonce has the bit that is VXLAN's RCO flag.
  'lisp-l2 with a nonce': (inner, checksum) => over(8472, '88200001 00006400', ethernet(inner), checksum),
  'lisp-gpe with a shim': (inner, checksum) =>
    over(4341, '04000080 00000000 00010001 00000007', inner, checksum),
  gre: (inner) => ipv4(raw(47, concat(fromHex('00000800'), inner))),
  'IP in IPv6': (inner) => ipv6(raw(4, inner)),
  'two tunnels': (inner, checksum) => inVxlan(over(4341, '00000000 00000000', inner, checksum), checksum),
};

describe('a tunnel packet with unfinished checksums', () => {
  const settings = { rco: true, greChecksum: true };

  test.each(Object.keys(TUNNELS))('in %s arrives finished, on any plane and NIC', (name) => {
    const wrap = TUNNELS[name];
    for (const plane of ['geneve', 'lisp-gpe', 'vxlan', 'gue', 'gte', 'nvgre', 'lisp']) {
      for (const tx of ['none', 'generic', 'specific']) {
        const { delivered } = path(plane, { settings: { ...settings, nic: { tx } } }).cross(
          wrap(segment('seed'), 'seed'),
        );
        expect(delivered.map(toHex)).toEqual([toHex(wrap(segment('good'), 'good'))]);
      }
    }
  });

  test.each([
    ['geneve', '03406558 00000000 ff008102 0036003c 00680078', 14],
    ['lisp-gpe', '040000fe 00000000 00020001 0028002e 005a006a', 0],
  ])('has a pair for each on %s, and no host sums its payload', (plane, header, framing) => {
    const tunnel = path(plane, { settings });
    const packet = inVxlan(segment('seed', 5000), 'seed');
    const [wire] = tunnel.cross(packet).wire;
    expect(toHex(wire.subarray(28, 48))).toBe(toHex(fromHex(header)));
    expect(toHex(wire.subarray(48 + framing))).toBe(toHex(packet));
    const { senderHost, receiverHost } = tunnel.summed();
    expect(senderHost + receiverHost).toBeLessThan(400);
  });

  test('has one pair where the header has room for no more', () => {
    const geneveOptions = [120, 116].map((length) => ({ class: 1, type: 1, data: pattern(length) }));
    const tunnel = path('geneve', { settings: { ...settings, geneveOptions } });
    expect(tunnel.cross(inVxlan(segment('seed'), 'seed')).delivered).toEqual([
      inVxlan(segment('good'), 'good'),
    ]);
    expect(tunnel.arrival.remoteCount).toBe(1);
  });

  test.each([
    ['an outer checksum that was finished over the seed', inVxlan(segment('seed'), 'good')],
    ['a wrong outer checksum', inVxlan(segment('seed'), 0x1234)],
    ['RCO of its own', over(4789, '08200000 00006411', ethernet(segment('seed')), 'good')],
  ])('is left as it is with %s', (_name, packet) => {
    expect(path('geneve', { settings }).cross(packet).delivered).toEqual([packet]);
  });

  test.each([0, 'seed'])('is cut at its inner TCP, also past 64 kB (outer checksum %s)', (checksum) => {
    const payload = pattern(80_000);
    const whole = inVxlan(ipv4(tcp({ payload, checksum: 'seed' })), checksum);
    viewOf(whole).setUint16(24, 0);
    const { wire, delivered } = path('geneve', { mtu: 9000, settings }).cross(whole);
    const size = delivered[0].length - 90;
    const expected = Array.from({ length: Math.ceil(payload.length / size) }, (_, index) => {
      const piece = tcp({
        sequence: 1 + index * size,
        flags: TcpFlags.ack,
        payload: payload.subarray(index * size, (index + 1) * size),
      });
      return toHex(inVxlan(ipv4(piece, { id: 1 + index }), checksum && 'good', { id: 1 + index }));
    });
    expect([delivered.map(toHex), wire[0].length]).toEqual([expected, 9000]);
  });
});

describe('a packet taken before offload', () => {
  const unsummed = (checksum) => {
    const packet = segment('seed', 4000);
    viewOf(packet).setUint16(2, 0);
    viewOf(packet).setUint16(10, checksum);
    return packet;
  };
  const headerSums = ({ delivered }) => delivered.map((packet) => slowSum(packet.subarray(0, 20)));

  test.each([false, true])(
    'gets the IPv4 header checksums that its stack left out (NIC segments: %s)',
    (tso) => {
      const result = path('vxlan', { mtu: 1500, settings: { nic: { tso } } }).cross(unsummed(0));
      expect(headerSums(result)).toEqual([0xffff, 0xffff, 0xffff]);
    },
  );

  test('gets its length too, if it is not cut', () => {
    expect(path('vxlan').cross(unsummed(0)).delivered).toEqual([segment('good', 4000)]);
  });

  test('keeps a header checksum that is wrong', () => {
    expect(headerSums(path('vxlan', { mtu: 1500 }).cross(unsummed(0x1234)))).not.toContain(0xffff);
  });

  test.each([
    ['over 65,535 bytes', ipv4(raw(253, pattern(65_520)))],
    ['a fragment that ends past them', ipv4(raw(253, pattern(2000)), { fragment: 63_520 / 8 })],
  ])('is too big, and not fragmented, if it is %s', (_name, packet) => {
    expect(path('lisp', { mtu: 1500 }).send(packet)).toMatchObject({ wire: [], verdicts: ['too-big'] });
  });
});
