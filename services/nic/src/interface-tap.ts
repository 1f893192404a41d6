import type { Envelope, Frame, WireTap } from '@underpass/fabric';
import type { TappedFrame } from '@underpass/underlay';

/** Collects the Ethernet frames of one crossing, for those who watch either end's interface. */
export class InterfaceTap {
  readonly #tap: WireTap;
  readonly #ends: readonly [string, string];
  /** Each is a run of frames of one kind, which pass one interface in the same millisecond. */
  readonly #groups: { readonly key: string; readonly first: TappedFrame; readonly frames: Frame[] }[] = [];

  private constructor(tap: WireTap, { from, to }: Envelope) {
    this.#tap = tap;
    this.#ends = [from, to];
  }

  static isWatched(tap: WireTap, a: string, b: string): boolean {
    return tap.isWatched(a, b, 'ethernet') || tap.isWatched(b, a, 'ethernet');
  }

  static ifWatched(tap: WireTap, envelope: Envelope): InterfaceTap | undefined {
    return InterfaceTap.isWatched(tap, envelope.from, envelope.to)
      ? new InterfaceTap(tap, envelope)
      : undefined;
  }

  readonly add = (frame: TappedFrame): void => {
    const key = `${Math.ceil(frame.afterMs)} ${frame.isControl} ${frame.site}`;
    if (this.#groups.at(-1)?.key !== key) this.#groups.push({ key, first: frame, frames: [] });
    this.#groups.at(-1)?.frames.push({ id: 0, bytes: frame.bytes });
  };

  /** A crossing is worked out at once, so each frame waits here for its time. */
  publish(): void {
    const [from, to] = this.#ends;
    for (const { first, frames } of this.#groups) {
      const ends = first.site === from ? ([from, to] as const) : ([to, from] as const);
      const publish = (): void => this.#tap.publish(ends, 'ethernet', frames, first.isControl);
      if (first.afterMs === 0) publish();
      else setTimeout(publish, Math.ceil(first.afterMs)).unref();
    }
  }
}
