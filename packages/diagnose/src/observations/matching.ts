import type { Capture } from './capture.ts';
import { Mark, type PacketLog } from './packet-log.ts';
import { entryOf } from './tally.ts';

/** In seconds. A packet that was due this near the other capture's first or last may have just missed it. */
const MARGIN = 0.002;

/** With more unmatched packets than this, a few that did arrive make no difference. */
const MAX_RECOVERED = 50_000;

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
  /** For each capture: the partners of tunnel packets that `compare` gave to their bare copies instead. */
  readonly #recovered: readonly Map<number, number>[] = [new Map(), new Map()];
  /** For each capture: when the other one was running, by this one's clock. */
  readonly #watched: readonly { readonly start: number; readonly end: number }[];

  constructor(captures: readonly Capture[], matches: readonly Matches[]) {
    this.#captures = captures;
    this.#matches = matches;
    for (const capture of [0, 1]) this.#recover(capture);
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
    const areAlike = own === other || own === 0 || other === 0;
    if (partner > 0 && areAlike && !this.#areOpposed(capture, packet, partner)) return partner;
    return this.#recovered[capture]?.get(packet) ?? 0;
  }

  fateOf(capture: number, packet: number): Fate {
    if (this.#isShared(capture, packet) || this.#recovered[capture]?.has(packet)) return 'shared';
    const time = this.#logOf(capture).time.get(packet);
    const { start = 0, end = 0 } = this.#watched[capture] ?? {};
    return (time > start && time < end) || this.partnerOf(capture, packet) > 0 ? 'only-here' : 'unwatched';
  }

  /** Two ends may send the very same bytes to each other, as keepalives do. */
  #areOpposed(capture: number, packet: number, partner: number): boolean {
    const own = this.#captures[capture]?.directions[this.#logOf(capture).direction.get(packet) - 1];
    const other =
      this.#captures[1 - capture]?.directions[this.#logOf(1 - capture).direction.get(partner) - 1];
    return own !== undefined && other !== undefined && (own.from === other.to || own.to === other.from);
  }

  #isShared(capture: number, packet: number): boolean {
    return (this.#matches[capture]?.isWhole(packet) ?? false) && this.partnerOf(capture, packet) > 0;
  }

  /**
   * `compare` takes a packet on a host's inner device and the same packet in the tunnel for one, unless much time
   * lies between them, as in a busy userspace router. Then only one of the two gets the partner. So an unmatched
   * tunnel packet still counts as shared if the other capture has more tunnel packets like it than were matched.
   */
  #recover(capture: number): void {
    const alike = new Map<number, { unmatched: number[]; spare: number[]; matched: number }>();
    const visit = (side: number, take: (fingerprint: number, packet: number) => void): void => {
      const { fingerprint, marks } = this.#logOf(side);
      for (let packet = 1; packet <= (this.#captures[side]?.packets ?? 0); packet++) {
        const value = fingerprint.get(packet);
        if (value !== 0 && !(marks.get(packet) & (Mark.flooded | Mark.fragment))) take(value, packet);
      }
    };
    visit(capture, (fingerprint, packet) => {
      if (alike.size < MAX_RECOVERED && !this.#isShared(capture, packet))
        entryOf(alike, fingerprint, () => ({ unmatched: [], spare: [], matched: 0 })).unmatched.push(packet);
    });
    if (alike.size === 0) return;
    visit(1 - capture, (fingerprint, packet) => alike.get(fingerprint)?.spare.push(packet));
    visit(capture, (fingerprint, packet) => {
      const group = alike.get(fingerprint);
      if (group && this.#isShared(capture, packet)) group.matched++;
    });
    for (const { unmatched, spare, matched } of alike.values()) {
      for (const [place, partner] of spare.slice(matched, matched + unmatched.length).entries()) {
        const packet = unmatched[place] as number;
        if (!this.#areOpposed(capture, packet, partner)) this.#recovered[capture]?.set(packet, partner);
      }
    }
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
