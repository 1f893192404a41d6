import type { PlaneName } from '@underpass/dataplane';
import { Span, type SpanKind } from './span.ts';
import { STEPS } from './steps.ts';

/** Room for a dozen tunnels inside each other. */
export const MAX_LAYERS = 64;

/** The bytes to walk. */
export interface Extent {
  readonly start: number;
  /** Where the captured bytes stop. */
  readonly limit: number;
  /** Where the packet ended on the wire. */
  readonly end: number;
  /** For a packet that starts above IP: the sum of the addresses of the connection that carried it. */
  readonly addressSum: number;
  readonly within?: Span['within'];
}

/**
 * Finds the layers of a packet, outside in. Both the dissector and the checksum judge work from it.
 * It is walked again and again, and allocates nothing once its spans exist.
 */
export class Outline {
  readonly view: DataView;
  count = 0;
  /** The plane of the first tunnel, whatever its port. It is cleared once that tunnel is found. */
  plane: PlaneName | undefined;
  /** For a GTE message: the two ports of its connection, added together. */
  connectionPorts = 0;
  /** For the next span. A step sets these when its header decides them. */
  nextType = 0;
  nextWithin: Span['within'] = 'packet';
  nextAddressSum = 0;
  readonly #spans: Span[] = [];
  readonly #remoteFields: number[] = [];
  readonly #remoteStarts: number[] = [];
  #remoteCount = 0;

  constructor(view: DataView) {
    this.view = view;
  }

  at(index: number): Span {
    this.#spans[index] ??= new Span();
    return this.#spans[index];
  }

  walk(first: SpanKind, extent: Extent, plane?: PlaneName): void {
    this.count = 0;
    this.plane = plane;
    this.nextType = 0;
    this.nextWithin = extent.within ?? 'packet';
    this.nextAddressSum = extent.addressSum;
    this.#remoteCount = 0;

    let span = this.#open(first, extent.start, extent.end, extent.limit);
    span.ip.version = 0;
    for (let kind = STEPS[first](span, this); kind; kind = STEPS[kind](span, this)) {
      if (this.count === MAX_LAYERS) {
        span.problem = 'too-deep';
        return;
      }
      const outer = span;
      span = this.#open(kind, outer.payload, outer.end, outer.limit);
      span.ip = outer.ip;
    }
  }

  /** The start of the header that the chain of shims being walked follows. */
  lastTunnelStart(): number {
    let index = this.count - 1;
    while (index > 0 && this.at(index).kind === 'shim') index--;
    return this.at(index).start;
  }

  /** Notes that a tunnel header leaves the checksum at `field` to the receiver, who sums from `start`. */
  addRemoteChecksum(start: number, field: number): void {
    this.#remoteStarts[this.#remoteCount] = start;
    this.#remoteFields[this.#remoteCount++] = field;
  }

  /** Where the receiver starts its sum for the checksum at `field`, if that is left to it. */
  remoteStart(field: number): number | undefined {
    for (let index = 0; index < this.#remoteCount; index++) {
      if (this.#remoteFields[index] === field) return this.#remoteStarts[index];
    }
    return undefined;
  }

  #open(kind: SpanKind, start: number, end: number, limit: number): Span {
    const span = this.at(this.count++);
    span.kind = kind;
    span.start = start;
    span.payload = start;
    span.end = end;
    span.limit = limit;
    span.type = this.nextType;
    span.problem = undefined;
    span.within = this.nextWithin;
    span.addressSum = this.nextAddressSum;
    span.ip = span.ownIp;
    return span;
  }
}
