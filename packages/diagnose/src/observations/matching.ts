import type { Capture } from './capture.ts';
import type { PacketLog } from './packet-log.ts';

/** In seconds. A packet that was due this near the other capture's first or last may have just missed it. */
const MARGIN = 0.002;

/** `unwatched`: the other capture lacks it, but shows no sign of having run at that time. */
export type Fate = 'shared' | 'only-here' | 'unwatched';

/** What `compare`'s matching says of one capture, by record number. */
export interface Matches {
  /** The first record of the other capture that holds the packet or a part of it, or 0. */
  readonly partner: Int32Array;
  /** Whether the other capture holds all of it. */
  isWhole(packet: number): boolean;
}

/** Which packets two captures share. Packets are named by capture and by record number. */
export class Matching {
  readonly #captures: readonly Capture[];
  readonly #matches: readonly Matches[];
  /** For each capture: when the other one was running, by this one's clock. */
  readonly #watched: readonly { readonly start: number; readonly end: number }[];

  constructor(captures: readonly Capture[], matches: readonly Matches[]) {
    this.#captures = captures;
    this.#matches = matches;
    this.#watched = [0, 1].map((capture) => this.#runOfOther(capture));
  }

  /**
   * `compare` allows for a NAT, so it may pair two packets that differ only in their addresses. No NAT can reach
   * into a tunnel, so here the inner addresses must agree.
   */
  partnerOf(capture: number, packet: number): number {
    const partner = this.#matches[capture]?.partner[packet] ?? 0;
    const own = this.#logOf(capture).hosts.get(packet);
    const other = this.#logOf(1 - capture).hosts.get(partner);
    return own === other || own === 0 || other === 0 ? partner : 0;
  }

  fateOf(capture: number, packet: number): Fate {
    if (this.#matches[capture]?.isWhole(packet) && this.partnerOf(capture, packet) > 0) return 'shared';
    const time = this.#logOf(capture).time.get(packet);
    const { start = 0, end = 0 } = this.#watched[capture] ?? {};
    return (time > start && time < end) || this.partnerOf(capture, packet) > 0 ? 'only-here' : 'unwatched';
  }

  #logOf(capture: number): PacketLog {
    return this.#captures[capture]?.log as PacketLog;
  }

  /** The clocks may be far apart and may drift, so each end of the span goes by the shared packets nearest to it. */
  #runOfOther(capture: number): { start: number; end: number } {
    const [here, there] = [this.#captures[capture], this.#captures[1 - capture]] as [Capture, Capture];
    const byClocks = here.epoch - there.epoch;
    const early = this.#lagsFrom(capture, 1, 1);
    const late = this.#lagsFrom(capture, here.packets, -1);
    return {
      start: MARGIN - (early.length > 0 ? Math.min(...early) : byClocks),
      end: there.duration - MARGIN - (late.length > 0 ? Math.max(...late) : byClocks),
    };
  }

  /** By how much later the other capture saw the first few shared packets, going from `first` by `step`. */
  #lagsFrom(capture: number, first: number, step: 1 | -1): number[] {
    const { packets } = this.#captures[capture] as Capture;
    const lags: number[] = [];
    for (let packet = first; packet >= 1 && packet <= packets && lags.length < 8; packet += step) {
      const partner = this.partnerOf(capture, packet);
      if (partner > 0)
        lags.push(this.#logOf(1 - capture).time.get(partner) - this.#logOf(capture).time.get(packet));
    }
    return lags;
  }
}
