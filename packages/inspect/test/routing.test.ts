import { fromHex } from '@support/bytes.ts';
import { readPcap } from '@support/capture-files.ts';
import { path } from '@support/engine.ts';
import { ipv6, tcp, udp } from '@support/packets.ts';
import { capturePath } from '@support/paths.ts';
import { ChecksumJudge, verdictOf } from '@underpass/inspect';
import { describe, expect, test } from 'vitest';

const judge = new ChecksumJudge();
const causesOf = (bytes, link = 'ip') => judge.judge(bytes, { link }).map(({ cause }) => cause);
const routed = (route, addresses, segment = udp()) =>
  ipv6(segment, { ...addresses, extension: { type: 43, bytes: fromHex(route) } });

test('a capture of SRv6 and RPL routes has the checksums that tshark calls good, and one compressed SID', () => {
  const { records } = readPcap(capturePath('cases/routing-headers.pcap'));
  const causes = records.slice(0, 5).flatMap(({ bytes }) => causesOf(bytes, 'ethernet'));
  expect(causes).toEqual(['matches', 'matches', 'matches', 'matches', 'compressed-sid']);
});

describe('an RPL route', () => {
  const FINAL = '20010db8000200000000000000000001';
  const rpl = (elided, segment) => {
    const last = 'a1a2a3a4a5a6a7a8a9aaabacadaeafb0'.slice(2 * elided);
    const padding = elided % 8;
    const words = (16 - elided + padding) / 8;
    const route = `060${words} 0301 0${elided.toString(16)}${padding}00000 ${last} ${'00'.repeat(padding)}`;
    return routed(route, { finalDestination: FINAL.slice(0, 2 * elided) + last }, segment);
  };

  test.each([0, 1, 7, 8, 13, 15])('with %i bytes elided is summed with its last address', (elided) => {
    expect(causesOf(rpl(elided, tcp()))).toEqual(['matches']);
    expect(causesOf(rpl(elided, tcp({ checksum: 0x1234 })))).toEqual(['mismatch']);
    const { delivered } = path('lisp-gpe', { settings: { rco: true } }).cross(
      rpl(elided, tcp({ checksum: 'seed' })),
    );
    expect(delivered).toEqual([rpl(elided, tcp())]);
  });
});

test('a route of an unknown type leaves a checksum unchecked until it has no segments left', () => {
  const verdict = (route) => verdictOf(judge.judge(routed(route), { link: 'ip' }));
  expect([verdict('1100 fd01 00000000'), verdict('1100 fd00 00000000')]).toEqual(['unchecked', 'good']);
});

describe('compressed SIDs', () => {
  const SEGMENT_LIST = '1102 0401 00000000';

  test.each([
    [
      'NEXT, with a 48-bit block',
      '20010db8000b 0006 0007 0008 0000 0000',
      '20010db8000b 0008 0000 0000 0000 0000',
    ],
    [
      'NEXT, ending in a node and a function',
      'fcbbbb00 0001 0002 e001 0000 0000 0000',
      'fcbbbb00 0002 e001 0000 0000 0000 0000',
    ],
    [
      'REPLACE, with 32-bit SIDs',
      '00000000 00000000 00070001 00060001',
      '20010db8000b 00070001 000000000002',
    ],
  ])('are followed to the last segment: %s', (_name, entry, finalDestination) => {
    const addresses = { destination: '20010db8000b 00010001 000000000000', finalDestination };
    expect(causesOf(routed(SEGMENT_LIST + entry, addresses))).toEqual(['compressed-sid']);
  });

  test('excuse no other wrong checksum', () => {
    const destination = 'fcbbbb00000100020003000000000000';
    expect(causesOf(ipv6(udp({ checksum: 0x1234 }), { destination }))).toEqual(['mismatch']);
    // An address with a gap of zeros holds no compressed SIDs.
    const ordinary = {
      destination: '20010db8000100020000000000000001',
      finalDestination: '20010db8000200000000000000000001',
    };
    expect(causesOf(ipv6(udp(), ordinary))).toEqual(['mismatch']);
  });
});
