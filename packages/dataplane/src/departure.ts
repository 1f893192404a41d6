import type { Meter } from '@underpass/checksum';
import { udp } from '@underpass/codecs/wire';
import type { Arena } from './arena.ts';
import type { Packet } from './packet.ts';

/** What an encapsulator has decided about the packet in hand. It is overwritten by the next. */
export class Departure {
  declare readonly arena: Arena;
  declare readonly meter: Meter;
  /** Whether the tunnel header is to announce the packet's partial checksum by RCO. */
  remote = false;
  /** The UDP headers of a nested tunnel whose checksums it is to announce too, outermost first. */
  enclosing: readonly number[] = [];
  trafficClass = 0;
  ttl = 0;
  sourcePort = 0;
  /** A plane that knows the sum of the bytes from here to the end says so. 0 if it does not. */
  knownStart = 0;
  knownSum = 0;
  /** Set while the packet is a piece from the plane's own `fragment`. */
  piece: Piece | undefined;

  constructor(arena: Arena, meter: Meter) {
    this.arena = arena;
    this.meter = meter;
  }
}

export interface Piece {
  readonly identification: number;
  readonly offset: number;
  readonly more: boolean;
  /** Of the packet that was cut. */
  readonly protocol: number;
}

export const REMOTE_PAIR_LENGTH = 4;

/** Writes `start:16 | offset:16` for each checksum that is left to the receiver. Both numbers count from `base`. */
export function writeRemotePairs(packet: Packet, { enclosing }: Departure, at: number, base: number): void {
  for (let index = 0; index <= enclosing.length; index++) {
    const start = (enclosing[index] ?? packet.checksumStart) - base;
    const offset = index < enclosing.length ? udp.Field.checksum : packet.checksumOffset;
    packet.view.setInt32(at + index * REMOTE_PAIR_LENGTH, (start << 16) | (start + offset));
  }
}
