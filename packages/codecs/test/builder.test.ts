import { parseAddress } from '@underpass/codecs';
import { buildPacket, ethernetFrame, fragmentsOf, Protocol } from '@underpass/codecs/wire';
import { expect, test } from 'vitest';

const V4 = { source: parseAddress('10.1.0.1'), destination: parseAddress('10.2.0.1') };
const V6 = { source: parseAddress('2001:db8:1::1'), destination: parseAddress('2001:db8:2::1') };
const PORTS = { sourcePort: 1000, destinationPort: 2000 };
const UDP = { ...PORTS, protocol: Protocol.udp };
const TCP = { ...PORTS, protocol: Protocol.tcp, sequence: 1, acknowledgment: 1, window: 8192 };
const payload = Buffer.from('abc');

// The expected bytes were made by Scapy.
test.each([
  [
    'TCP',
    { ...V4, ...TCP },
    '4500002800004000400626cc0a0100010a02000103e807d000000001000000015010200070160000',
  ],
  [
    'UDP that may be fragmented',
    { ...V4, ...UDP, payload, identification: 7, ttl: 9, trafficClass: 0xc0 },
    '45c0001f0007000009119d030a0100010a02000103e807d0000b1bb9616263',
  ],
  [
    'UDP whose checksum comes to zero',
    { ...V6, ...UDP, payload: Buffer.from('98ab', 'hex') },
    '60000000000a114020010db800010000000000000000000120010db800020000000000000000000103e807d0000affff98ab',
  ],
  [
    'an echo request',
    { ...V4, protocol: Protocol.icmp, rest: 0x00050006, payload },
    '4500001f00004000400126da0a0100010a0200010800339200050006616263',
  ],
  [
    'an ICMPv6 error',
    { ...V6, protocol: Protocol.icmpv6, type: 2, rest: 1400, payload },
    '60000000000b3a4020010db800010000000000000000000120010db80002000000000000000000010200d86800000578616263',
  ],
])('builds %s', (_name, spec, expected) => {
  expect(buildPacket(spec).toString('hex')).toBe(expected);
});

test('leaves the seed or a zero in the checksum field when asked to', () => {
  expect(buildPacket({ ...V4, ...TCP, checksum: 'seed' }).readUInt16BE(36)).toBe(0x141f);
  expect(buildPacket({ ...V4, ...UDP, checksum: 'none' }).readUInt16BE(26)).toBe(0);
});

test.each([
  [
    'IPv4',
    V4,
    [
      '4500001c00072000401146c60a0100010a02000103e807d0000b1bb9',
      '4500001700070001401166ca0a0100010a020001616263',
    ],
  ],
  [
    'IPv6',
    V6,
    [
      '6000000000102c4020010db800010000000000000000000120010db8000200000000000000000001110000010000000703e807d0000bd446',
      '60000000000b2c4020010db800010000000000000000000120010db80002000000000000000000011100000800000007616263',
    ],
  ],
])('cuts %s into the fragments that Scapy makes', (_name, ends, expected) => {
  const fragments = fragmentsOf(buildPacket({ ...ends, ...UDP, payload }), 8, 7);
  expect(fragments.map((fragment) => fragment.toString('hex'))).toEqual(expected);
});

test('gives a frame the EtherType of its IP packet', () => {
  const macs = { source: parseAddress('02:00:00:00:00:01'), destination: parseAddress('02:00:00:00:00:02') };
  const frame = ethernetFrame(macs, buildPacket({ ...V6, ...UDP }));
  expect(frame.toString('hex', 0, 15)).toBe('02000000000202000000000186dd60');
});

test('refuses addresses of two families', () => {
  expect(() => buildPacket({ ...UDP, source: V4.source, destination: V6.source })).toThrow(/both be IPv4/);
});
