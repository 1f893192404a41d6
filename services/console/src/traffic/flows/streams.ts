// What a flow's packets hold. Everything follows from a packet's stream and its position there.

import type { FlowRequest } from '../../api/flows.ts';
import { DEFAULT_DESTINATION_PORT } from '../packet-maker.ts';
import { NOISE_PERIOD } from './flow-arena.ts';

const IMIX = [
  { size: 40, weight: 7 },
  { size: 576, weight: 4 },
  { size: 1500, weight: 1 },
];

/** Streams take source ports from the dynamic range, clear of any tunnel's, then further destination ports. */
const FIRST_SOURCE_PORT = 49_152;
const SOURCE_PORTS = 0x10000 - FIRST_SOURCE_PORT;
const SECOND_DESTINATION_PORT = 20_000;

/** A UDP payload that is long enough starts with its position: the packet's number in its stream. */
export const NUMBER_LENGTH = 4;

const STREAM_STRIDE = 251;

/** TCP's position counts bytes, so segments still match after they are cut or merged. */
export function noiseOffset(salt: number, stream: number, position: number): number {
  return (salt + stream * STREAM_STRIDE + position) & (NOISE_PERIOD - 1);
}

export function sourcePortOf(stream: number): number {
  return FIRST_SOURCE_PORT + (stream % SOURCE_PORTS);
}

export function destinationPortOf(stream: number): number {
  const round = Math.floor(stream / SOURCE_PORTS);
  return round === 0 ? DEFAULT_DESTINATION_PORT : SECOND_DESTINATION_PORT + round;
}

/** One round of payload sizes, each as often as its weight says and spread evenly through the round. */
export function sizeCycle(sizes: FlowRequest['sizes'], headersLength: number): number[] {
  const mix =
    sizes === 'imix'
      ? IMIX.map(({ size, weight }) => ({ size: Math.max(0, size - headersLength), weight }))
      : [sizes].flat().map((item) => (typeof item === 'number' ? { size: item, weight: 1 } : item));
  return mix
    .flatMap(({ size, weight }) =>
      Array.from({ length: weight }, (_, n) => ({ size, at: (n + 0.5) / weight })),
    )
    .sort((a, b) => a.at - b.at)
    .map(({ size }) => size);
}
