import type { Meter } from '@underpass/checksum';
import type { Arena } from './arena.ts';
import type { Packet } from './packet.ts';

/** What an encapsulator has decided about the packet in hand. It is overwritten by the next. */
export class Departure {
  readonly arena: Arena;
  readonly meter: Meter;
  /** Whether the tunnel header is to announce the packet's partial checksum by RCO. */
  remote = false;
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

/** Writes `start:16 | offset:16` for the packet's partial checksum. Both numbers count from `base`. */
export function writeRemotePair(packet: Packet, at: number, base: number): void {
  const start = packet.checksumStart - base;
  packet.view.setInt32(at, (start << 16) | (start + packet.checksumOffset));
}
