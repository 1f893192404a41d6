import type { Meter } from '@underpass/checksum';
import type { Packet } from '@underpass/dataplane';
import type { BoxKind } from './settings.ts';

/** A site or a box, as one direction of a link sees it. */
export interface Station {
  readonly name: string;
  readonly kind: BoxKind | 'site';
  /** Its place in `via`, or -1 for a site. */
  readonly index: number;
  readonly zeroPassIn: boolean;
  readonly zeroPassOut: boolean;
  /** Counts what it sums on input. */
  readonly meter: Meter;
  /** Counts the sum that it must make of a packet of its own that no first hop will finish. */
  fallbackMeter(packet: Packet): Meter;
}
