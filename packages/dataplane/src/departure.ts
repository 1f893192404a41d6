import type { Meter } from '@underpass/checksum';
import { Outgoing } from '@underpass/codecs/wire';
import type { Arena } from './arena.ts';

/** What an encapsulator has decided about the packet in hand. It is overwritten by the next. */
export class Departure extends Outgoing {
  declare readonly arena: Arena;
  declare readonly meter: Meter;
  trafficClass = 0;
  /** A plane that knows the sum of the bytes from here to the end says so. 0 if it does not. */
  knownStart = 0;
  knownSum = 0;
  /** Set while the packet is a piece from the plane's own `fragment`. */
  piece: Piece | undefined;

  constructor(arena: Arena, meter: Meter) {
    super();
    this.arena = arena;
    this.meter = meter;
  }

  /** Has the tunnel header announce a checksum by RCO. Add the outermost first. */
  addRemote(start: number, offset: number): void {
    this.remoteStarts[this.remoteCount] = start;
    this.remoteFields[this.remoteCount++] = start + offset;
  }
}

export interface Piece {
  readonly identification: number;
  readonly offset: number;
  readonly more: boolean;
  /** Of the packet that was cut. */
  readonly protocol: number;
}
