import { expect, test } from 'vitest';
import { FlowArena, NOISE_PERIOD } from '../src/traffic/flows/flow-arena.ts';

const arena = new FlowArena();

test.each([1, 3, 4, 5, 7, 255, 256, 257, 1400])('a change to any of %i payload bytes is seen', (size) => {
  arena.reset();
  const packet = arena.allocate(size, 'ipv4', 0);
  const offset = NOISE_PERIOD - 2;
  arena.writeNoise(packet, packet.start, offset);
  expect(arena.holdsNoise(packet, packet.start, offset)).toBe(true);
  const unseen = [...packet.bytes().keys()].filter((at) => {
    packet.bytes()[at] ^= 0x80;
    const holds = arena.holdsNoise(packet, packet.start, offset);
    packet.bytes()[at] ^= 0x80;
    return holds;
  });
  expect(unseen).toEqual([]);
});

test('the noise is random, repeats after its period, and outlasts a reset', () => {
  const cut = (offset, size) => {
    arena.reset();
    const packet = arena.allocate(size, 'ipv4', 0);
    arena.writeNoise(packet, packet.start, offset);
    return packet.bytes().slice();
  };
  const first = cut(0, 1000);
  expect(new Set(first).size).toBeGreaterThan(200);
  expect(cut(NOISE_PERIOD - 10, 1010).subarray(10)).toEqual(first);
});
