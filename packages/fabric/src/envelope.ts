import type { DropReason, PlaneName } from '@underpass/dataplane';
import type { ControlEndpoint } from './control.ts';
import type { Trace } from './trace.ts';

/** The end of an input packet that will not arrive under its own id. */
export interface Verdict {
  readonly id: number;
  /** A `merged` packet was delivered, inside another. */
  readonly reason: DropReason | 'merged';
}

/** Bytes that an input packet gave rise to, from an IP header on. */
export interface Frame {
  readonly id: number;
  readonly bytes: Uint8Array;
}

export interface PlaneUse {
  readonly id: number;
  readonly plane: PlaneName;
}

export const UNTIMED = 0xffff;

/** All that travels with a batch. */
export interface Envelope {
  /** With `replyTo`, names the sender's record of these packets. Packet ids are unique within it. */
  readonly job: number;
  /** The inbox that hears the outcome. Empty if nobody does. */
  readonly replyTo: string;
  readonly partition: number;
  /** The generation of the leases by which every hop routes it, or 0 for the newest. */
  readonly generation: number;
  readonly from: string;
  /** Empty until the encapsulator has chosen a site, unless `directed`. */
  to: string;
  /** The packets go to `to` whatever their addresses. */
  readonly directed: boolean;
  readonly forcedPlane?: PlaneName | undefined;
  /** The sender wants the frames that cross the link, in `wire`. */
  readonly recordWire: boolean;
  /** A probe of the path, or a control message: this is nobody's traffic. */
  readonly probe: boolean;
  /** Set if the packet is a control message, which the NIC hands to its listener. */
  readonly controlSource?: ControlEndpoint | undefined;
  /** A program that has replaced the site `from` made these frames. They skip the encapsulator. */
  readonly fromEndpoint: boolean;
  /** The packets are frames for a program that has replaced the site `to`. They skip the decapsulator. */
  readonly toEndpoint: boolean;
  /**
   * How long the packets were meant to wait on their link, in whole milliseconds. Whatever else their trip took is the lab's own delay.
   * It is `UNTIMED` if they also waited for a mapping, as their trip then says nothing about the lab.
   */
  heldMs: number;
  /** The plane of every packet that `otherPlanes` does not name. `notePlane` keeps the two. */
  plane?: PlaneName | undefined;
  otherPlanes: PlaneUse[];
  verdicts: Verdict[];
  /** ICMP errors for the sender, such as "too big". The bytes must outlive the arena's next reset. */
  replies: Frame[];
  wire: Frame[];
  readonly trace?: Trace | undefined;
}

export interface Message {
  readonly envelope: Envelope;
  /** As `writePackets` writes them. */
  readonly packets: Uint8Array;
}

type EnvelopeFields = Pick<Envelope, 'job' | 'replyTo' | 'from'> & Partial<Envelope>;

export function newEnvelope(fields: EnvelopeFields): Envelope {
  return {
    job: fields.job,
    replyTo: fields.replyTo,
    partition: fields.partition ?? 0,
    generation: fields.generation ?? 0,
    from: fields.from,
    to: fields.to ?? '',
    directed: fields.directed ?? false,
    forcedPlane: fields.forcedPlane,
    recordWire: fields.recordWire ?? false,
    probe: fields.probe ?? false,
    controlSource: fields.controlSource,
    fromEndpoint: fields.fromEndpoint ?? false,
    toEndpoint: fields.toEndpoint ?? false,
    heldMs: fields.heldMs ?? 0,
    plane: fields.plane,
    otherPlanes: fields.otherPlanes ?? [],
    verdicts: fields.verdicts ?? [],
    replies: fields.replies ?? [],
    wire: fields.wire ?? [],
    trace: fields.trace,
  };
}

/** The encapsulator calls this for each input packet that it wraps. */
export function notePlane(envelope: Envelope, id: number, plane: PlaneName): void {
  envelope.plane ??= plane;
  if (plane !== envelope.plane) envelope.otherPlanes.push({ id, plane });
}
