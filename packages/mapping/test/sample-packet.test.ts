import { arena } from '@support/engine.ts';
import { slowSum } from '@support/packets.ts';
import { samplePacket } from '@underpass/mapping';
import { expect, test } from 'vitest';

test('the packet that path probes carry has right IPv4 and TCP checksums', () => {
  const bytes = samplePacket(arena).bytes();
  const protocolAndLength = [0, 6, 0, 20];
  expect(slowSum(bytes.subarray(0, 20))).toBe(0xffff);
  expect(slowSum(Uint8Array.of(...protocolAndLength, ...bytes.subarray(12)))).toBe(0xffff);
});
