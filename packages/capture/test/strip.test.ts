import { crc32 } from 'node:zlib';
import { concat, fromHex, pattern } from '@support/bytes.ts';
import { integers } from '@support/capture-files.ts';
import { ethernet, ipv4, ipv6, tcp, udp } from '@support/packets.ts';
import { describe, expect, test } from 'vitest';
import { ethernetFrameOf, packetOf } from '../src/index.ts';

const record = (linkType, bytes, more = {}) => ({
  linkType,
  bytes,
  originalLength: bytes.length,
  fcsLength: 0,
  ...more,
});
const withFcs = (frame) => concat(frame, integers(4, [crc32(frame)]));
const ARP = ethernet(pattern(46), { etherType: 0x0806 });

describe.each([
  ['ipv4', ipv4(tcp()), '0800', ['02'], 228],
  ['ipv6', ipv6(udp()), '86dd', ['18', '1c', '1e'], 229],
])('an %s packet', (kind, packet, etherType, families, ownLinkType) => {
  const after = (hex) => concat(fromHex(hex), packet);
  test.each([
    ['Ethernet', 1, ethernet(packet)],
    ['two VLAN tags', 1, after(`020000000102 020000000101 88a8 0005 8100 0006 ${etherType}`)],
    ['padding', 1, concat(ethernet(packet), fromHex('aaaaaaaaaaaa'))],
    ['an FCS', 1, withFcs(ethernet(packet))],
    ...families.flatMap((family) => [
      [`loopback ${family}`, 0, after(`${family}000000`)],
      [`big-endian loopback ${family}`, 0, after(`000000${family}`)],
      [`OpenBSD loopback ${family}`, 108, after(`000000${family}`)],
    ]),
    ...[12, 101, ownLinkType].map((linkType) => [`link type ${linkType}`, linkType, packet]),
    ['cooked', 113, after(`0000 0001 0006 0200000001010000 ${etherType}`)],
    ['cooked with a tag', 113, after(`0000 0001 0006 0200000001010000 8100 0005 ${etherType}`)],
    ['cooked 2', 276, after(`${etherType} 0000 00000002 0001 00 06 0200000001010000`)],
  ])('comes out of %s', (_, linkType, bytes) => {
    expect(packetOf(record(linkType, bytes))).toEqual({ kind, bytes: packet });
  });
});

test.each([ipv4, ipv6])('a packet over 64 kB, whose length field is 0, is read whole', (ip) => {
  const packet = ip(tcp({ payload: pattern(80000) }));
  expect(packetOf(record(1, ethernet(packet))).bytes.length).toBe(packet.length);
});

test('a frame that is not IP stays Ethernet, and loses its FCS whether declared or not', () => {
  const expected = { kind: 'ethernet', bytes: ARP };
  expect(packetOf(record(1, ARP))).toEqual(expected);
  expect(packetOf(record(1, withFcs(ARP)))).toEqual(expected);
  expect(packetOf(record(1, concat(ARP, pattern(4)), { fcsLength: 4 }))).toEqual(expected);
  expect(packetOf(record(1, ARP, { fcsLength: 4, originalLength: ARP.length + 4 }))).toEqual(expected);
});

test('other link types get an Ethernet header with what is known of the addresses', () => {
  const cooked = concat(fromHex('0000 0001 0006 0200000001010000 0806'), pattern(28));
  expect(ethernetFrameOf(record(113, cooked))).toEqual(
    concat(fromHex('000000000000 020000000101 0806'), pattern(28)),
  );
  expect(ethernetFrameOf(record(101, ipv6(udp())))).toEqual(
    concat(new Uint8Array(12), fromHex('86dd'), ipv6(udp())),
  );
});

test.each([
  ['truncated', record(1, ethernet(ipv4(tcp())).subarray(0, 40), { originalLength: 54 })],
  ['malformed', record(1, pattern(13))],
  ['malformed', record(1, fromHex('020000000102 020000000101 8100 00'))],
  ['unsupported-protocol', record(0, fromHex('07000000 0000'))],
  ['unsupported-protocol', record(113, fromHex('0000 0338 0000 0000000000000000 0010 00'))],
])('a record is skipped as %s', (reason, input) => {
  expect(packetOf(input)).toEqual({ kind: 'skipped', reason });
});
