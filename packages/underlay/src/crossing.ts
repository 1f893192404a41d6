import type { Batch, Packet } from '@underpass/dataplane';

/** Hears each step of a traced packet's way. */
export interface Observer {
  /** A sentence about the step under way. */
  note(text: string): void;
  /** Ends a step. `batch` is as the step left it. */
  step(side: 'sender' | 'receiver', name: string, batch: Batch): void;
}

/** One batch's way along a link: what the caller asks for, and what it must do afterwards. */
export class Crossing {
  /** A probe meets the MTU and the boxes but no faults, and leaves the link as it found it. */
  readonly isProbe: boolean;
  readonly observer: Observer | undefined;
  /** How long to hold the batch before it arrives. A link has no clock of its own. */
  delayMs = 0;
  /** A reordered packet with nothing behind it in its batch. The next batch is to overtake it. */
  stragglerId: number | undefined;
  /** An ICMP error from a router, as it reached the sender. There is one a batch at most. */
  reply: Packet | undefined;

  constructor({ isProbe = false, observer }: { isProbe?: boolean; observer?: Observer | undefined } = {}) {
    this.isProbe = isProbe;
    this.observer = observer;
  }
}
