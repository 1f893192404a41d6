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
  readonly #partners: readonly Int32Array[];
  /** For each record: 1 if the other capture holds all of it. */
  readonly #shared: readonly Uint8Array[];
  /** For each capture: when the other one was running, by this one's clock. */
  readonly #watched: readonly { readonly start: number; readonly end: number }[];

  constructor(captures: readonly Capture[], matches: readonly Matches[]) {
    this.#captures = captures;
    this.#partners = matches.map(({ partner }) => partner);
    this.#shared = matches.map((each, capture) => this.#verify(capture, each));
    for (const capture of [0, 1]) this.#recover(capture);
    this.#watched = [0, 1].map((capture) => this.#runOfOther(capture));
  }

  /** The first record of the other capture that holds the packet or a part of it, or 0. */
  partnerOf(capture: number, packet: number): number {
    return this.#partners[capture]?.[packet] ?? 0;
  }

  fateOf(capture: number, packet: number): Fate {
    if (this.#shared[capture]?.[packet]) return 'shared';
    const time = this.#logOf(capture).time.get(packet);
    const { start = 0, end = 0 } = this.#watched[capture] ?? {};
    return (time > start && time < end) || this.partnerOf(capture, packet) > 0 ? 'only-here' : 'unwatched';
  }

  /**
   * `compare` allows for a NAT, so it may pair two packets that differ only in their addresses. No NAT can reach
   * into a tunnel, so here the inner addresses must agree.
   */
  #verify(capture: number, { partner, isWhole }: Matches): Uint8Array {
    const [log, otherLog] = [this.#logOf(capture), this.#logOf(1 - capture)];
    const shared = new Uint8Array(partner.length);
    for (let packet = 1; packet < partner.length; packet++) {
      const other = partner[packet] ?? 0;
      if (other === 0) continue;
      const own = log.hosts(packet);
      const theirs = otherLog.hosts(other);
      if ((own !== theirs && own !== 0 && theirs !== 0) || this.#areOpposed(capture, packet, other))
        partner[packet] = 0;
      else if (isWhole(packet)) shared[packet] = 1;
    }
    return shared;
  }

  /** Two ends may send the very same bytes to each other, as keepalives do. */
  #areOpposed(capture: number, packet: number, partner: number): boolean {
    const own = this.#captures[capture]?.directionOf(packet);
    const other = this.#captures[1 - capture]?.directionOf(partner);
    return own !== undefined && other !== undefined && (own.from === other.to || own.to === other.from);
  }

  /**
   * `compare` takes a packet on a host's inner device and the same packet in the tunnel for one, unless much time
   * lies between them, as in a busy userspace router. Then only one of the two gets the partner. So an unmatched
   * tunnel packet still counts as shared if the other capture has more tunnel packets like it than were matched.
   */
  #recover(capture: number): void {
    const [shared, partners] = [this.#shared[capture] as Uint8Array, this.#partners[capture] as Int32Array];
    const alike = new Map<number, { unmatched: number[]; spare: number[]; matched: number }>();
    const groupOf = (side: number, packet: number) =>
      alike.get(this.#fingerprintOf(side, packet, side !== capture));
    for (
      let packet = shared.indexOf(0, 1);
      packet > 0 && alike.size < MAX_RECOVERED;
      packet = shared.indexOf(0, packet + 1)
    ) {
      const fingerprint = this.#fingerprintOf(capture, packet);
      if (fingerprint !== 0)
        entryOf(alike, fingerprint, () => ({ unmatched: [], spare: [], matched: 0 })).unmatched.push(packet);
    }
    if (alike.size === 0) return;
    for (let packet = 1; packet <= (this.#captures[1 - capture]?.packets ?? 0); packet++)
      groupOf(1 - capture, packet)?.spare.push(packet);
    for (let packet = 1; packet < shared.length; packet++) {
      const group = shared[packet] ? groupOf(capture, packet) : undefined;
      if (group) group.matched++;
    }
    for (const { unmatched, spare, matched } of alike.values()) {
      for (const [place, partner] of spare.slice(matched, matched + unmatched.length).entries()) {
        const packet = unmatched[place] as number;
        if (this.#areOpposed(capture, packet, partner)) continue;
        shared[packet] = 1;
        partners[packet] = partner;
      }
    }
  }

  /** 0 unless the record is a whole tunnel packet for one endpoint. */
  #fingerprintOf(capture: number, packet: number, isFar = false): number {
    const log = this.#logOf(capture);
    // Fragments that the snap length cut cannot be put together, so the first one has to stand for them all.
    const isPart =
      log.has(packet, Mark.fragment) &&
      !(isFar && this.#captures[capture]?.directionOf(packet)?.hasAllFragments);
    return isPart || log.has(packet, Mark.flooded) ? 0 : log.fingerprint.get(packet);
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
