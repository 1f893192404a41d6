import type { Batch, DropReason, Packet } from '@underpass/dataplane';

/** Hears each step of a traced packet's way. */
export interface Observer {
  /** A sentence about the step under way. */
  note(text: string): void;
  /** Ends a step. `batch` is as the step left it. */
  step(side: 'sender' | 'receiver', name: string, batch: Batch): void;
}

/** An Ethernet frame that leaves or reaches a site's interface. */
export interface TappedFrame {
  /** The packet's, if the frame is one of the batch. */
  readonly id?: number;
  readonly site: string;
  /** A copy, without the frame check sequence. */
  readonly bytes: Uint8Array;
  /** Counted from the start of the crossing. */
  readonly afterMs: number;
  readonly isControl: boolean;
}

export interface CrossingOptions {
  /** A probe or a control message. It draws on faults of its own, and leaves the link as it found it. */
  readonly isProbe?: boolean;
  /** A real TCP stack sent the frames, so the link must not stand in for its retransmissions. */
  readonly hasTcpStack?: boolean;
  /** A link has no clock of its own. Only one with a `rate` or a stateful firewall needs this. */
  readonly nowMs?: number;
  readonly observer?: Observer | undefined;
  readonly tap?: ((frame: TappedFrame) => void) | undefined;
}

/** One batch's way along a link: what the caller asks for, and what it must do afterwards. */
export class Crossing {
  readonly isProbe: boolean;
  readonly hasTcpStack: boolean;
  readonly nowMs: number;
  readonly observer: Observer | undefined;
  readonly tap: CrossingOptions['tap'];
  /** How long to hold the batch before it arrives, besides each packet's time in the two maps below. */
  delayMs = 0;
  /** On a link with a `rate`: when the last piece of each packet has left, by its id. */
  sentAfterMs: Map<number, number> | undefined;
  /** On a link with jitter: how far each packet's delay is from the link's, by its id. */
  jitterMs: Map<number, number> | undefined;
  /** How many frames arrive a second time. */
  duplicates = 0;
  /** A reordered packet with nothing behind it in its batch. The next batch is to overtake it. */
  stragglerId: number | undefined;
  /** A TCP segment was dropped for good, so the stream that it belongs to has a gap. */
  breaksConnection = false;
  /** The ICMP errors and TCP resets of boxes, as they reached the sender. */
  readonly replies: Packet[] = [];
  /** What became of the frames that the crossing itself gave rise to: complaints and replies. */
  readonly ownFrames: (DropReason | 'delivered')[] = [];
  #retransmissionMs = 0;

  constructor({ isProbe = false, hasTcpStack = false, nowMs = 0, observer, tap }: CrossingOptions = {}) {
    this.isProbe = isProbe;
    this.hasTcpStack = hasTcpStack;
    this.nowMs = nowMs;
    this.observer = observer;
    this.tap = tap;
  }

  /** Segments are sent again side by side, so the batch waits only for the slowest. */
  retransmit(lateMs: number): void {
    this.delayMs += Math.max(0, lateMs - this.#retransmissionMs);
    this.#retransmissionMs = Math.max(lateMs, this.#retransmissionMs);
  }

  /** How long the packet has taken so far. */
  elapsedMs(id: number): number {
    return this.delayMs + (this.sentAfterMs?.get(id) ?? 0) + (this.jitterMs?.get(id) ?? 0);
  }
}
