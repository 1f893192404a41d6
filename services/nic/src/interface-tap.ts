import type { Envelope, WireTap } from '@underpass/fabric';
import type { TappedFrame } from '@underpass/underlay';

/** Collects the Ethernet frames of one crossing, for those who watch either end's interface. */
export class InterfaceTap {
  readonly #tap: WireTap;
  readonly #from: string;
  readonly #to: string;
  #frames: TappedFrame[] = [];

  private constructor(tap: WireTap, { from, to }: Envelope) {
    this.#tap = tap;
    this.#from = from;
    this.#to = to;
  }

  static isWatched(tap: WireTap, a: string, b: string): boolean {
    return tap.isWatched(a, b, 'ethernet') || tap.isWatched(b, a, 'ethernet');
  }

  static ifWatched(tap: WireTap, envelope: Envelope): InterfaceTap | undefined {
    return InterfaceTap.isWatched(tap, envelope.from, envelope.to)
      ? new InterfaceTap(tap, envelope)
      : undefined;
  }

  readonly add = (frame: TappedFrame): void => void this.#frames.push(frame);

  /**
   * Takes out the frames in which these packets reach the receiver, and returns a function that publishes them.
   * Only the delay line knows when that is, because a packet may have to wait for those ahead of it.
   */
  takeArrivals(ids: ReadonlySet<number>): () => void {
    const arrives = ({ id, site }: TappedFrame): boolean =>
      site === this.#to && id !== undefined && ids.has(id);
    const arrivals = this.#frames.filter(arrives);
    this.#frames = this.#frames.filter((frame) => !arrives(frame));
    return () => this.#publishNow(arrivals);
  }

  /** Publishes the frames that are left. A crossing is worked out at once, so each waits here for its time. */
  publish(): void {
    // Only neighbours are published together, so that frames that are due at the same time keep their order.
    const runs: { key: string; frames: TappedFrame[] }[] = [];
    for (const frame of this.#frames) {
      const key = `${Math.ceil(frame.afterMs)} ${frame.isControl} ${frame.site}`;
      if (runs.at(-1)?.key !== key) runs.push({ key, frames: [] });
      runs.at(-1)?.frames.push(frame);
    }
    for (const { frames } of runs) {
      const afterMs = Math.ceil(frames[0]?.afterMs ?? 0);
      if (afterMs === 0) this.#publishNow(frames);
      else setTimeout(() => this.#publishNow(frames), afterMs).unref();
    }
  }

  /** The frames all pass one interface, and are either all traffic or all control. */
  #publishNow(frames: readonly TappedFrame[]): void {
    const [first] = frames;
    if (!first) return;
    const ends = [first.site, first.site === this.#from ? this.#to : this.#from] as const;
    const copies = frames.map(({ bytes }) => ({ id: 0, bytes }));
    this.#tap.publish(ends, 'ethernet', copies, first.isControl);
  }
}
