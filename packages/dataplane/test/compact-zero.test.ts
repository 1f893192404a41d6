import { pattern, viewOf } from '@support/bytes.ts';
import { readPcap } from '@support/capture-files.ts';
import { path } from '@support/engine.ts';
import { ipv4, slowSum, tcp, udp } from '@support/packets.ts';
import { capturePath } from '@support/paths.ts';
import { parseAddress, parsePrefix } from '@underpass/codecs';
import { RECEIVE_MODES } from '@underpass/dataplane';
import { expect, test } from 'vitest';

const OUTER_CHECKSUM = 46;

test.each([
  ['lisp-compact', '2001:db8:c1:1::'],
  ['lisp-compact2', '2001:db8:c2:1::'],
])('%s with a zero outer checksum is accepted only from a listed prefix', (plane, prefix) => {
  for (const rx of RECEIVE_MODES) {
    for (const packet of [ipv4(tcp({ payload: pattern(33) })), ipv4(udp({ payload: pattern(5) }))]) {
      const from = (peer) => {
        const tunnel = path(plane, { receiver: { nic: { rx }, zeroChecksumPeers: [parseAddress(peer)] } });
        const [wire] = tunnel.send(packet).wire;
        viewOf(wire).setUint16(OUTER_CHECKSUM, 0);
        return tunnel.receive(wire);
      };
      expect(from(prefix).delivered.map((bytes) => bytes.slice(20))).toEqual([packet.slice(20)]);
      expect(from('2001:db8:c9:1::').verdicts).toEqual(['zero-checksum']);
    }
  }
});

test('each packet of a capture with zero checksums comes out with a right inner one', () => {
  const { records } = readPcap(capturePath('cases/compact-zero.pcap'));
  const receiver = {
    eids: [parsePrefix('198.51.100.0/24')],
    compactPrefix: parsePrefix('2001:db8:c2::/64'),
    zeroChecksumPeers: [parseAddress('2001:db8:c1::')],
  };
  const packets = records.map(({ bytes }) => bytes.subarray(bytes[0] >> 4 === 6 ? 0 : 14));
  const { delivered } = path('lisp-compact', { receiver }).receive(...packets);
  expect(delivered).toHaveLength(9);
  for (const bytes of delivered) {
    const length = bytes.length - 20;
    expect(slowSum(Uint8Array.of(0, bytes[9], length >> 8, length, ...bytes.subarray(12)))).toBe(0xffff);
  }
});
