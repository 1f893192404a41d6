import { ip } from '@underpass/codecs/wire';
import { DRIFT } from './clock.ts';
import { reverseOf } from './flows.ts';
import type { Pair } from './pair.ts';
import type { Part } from './shape.ts';
import type { Side } from './side.ts';
import { Ints } from './tables.ts';

/** `back` is from RECEIVED's host to SENT's. */
export const Direction = { forward: 1, back: 2, unknown: 3 } as const;
export type Direction = (typeof Direction)[keyof typeof Direction];

/** Of timestamps, in seconds, with their rounding. */
const RESOLUTION = 1.5e-6;
/** Of one path. A few are enough to outvote a damaged TTL or a wrong match. */
const MAX_VOTES = 9;

/**
 * Tells which way the packets between two addresses travelled, from those that are in both captures. Routers lower
 * the TTL. And whatever the clocks say, the lag going forward exceeds the lag coming back by the round-trip time.
 */
export class Directions {
  readonly #pair: Pair;
  /** For each path of SENT: how many of its packets are in RECEIVED, and the sums of their votes for "forward". */
  readonly #matched = new Ints();
  readonly #byTtl = new Ints();
  readonly #byTime = new Ints();
  /** For each path of RECEIVED that has such a packet: the path that it has in SENT. */
  readonly #sentPath = new Ints();

  constructor(pair: Pair) {
    this.#pair = pair;
    const { sent, received } = pair;
    const [lastRow, turns] = [new Ints(), new Ints()];
    for (let row = 1; row <= sent.rows; row++) {
      const path = sent.path.get(row);
      const arrival = path && pair.arrivalOf(row);
      if (!arrival) continue;
      this.#matched.add(path, 1);
      if (this.#matched.get(path) <= MAX_VOTES) this.#byTtl.add(path, this.#ttlVote(row, arrival));
      const opposite = lastRow.get(reverseOf(path));
      if (opposite > lastRow.get(path) && turns.get(path) < MAX_VOTES) {
        const vote = this.#timeVote(row, opposite);
        turns.add(path, 1);
        this.#byTime.add(path, vote);
        this.#byTime.add(reverseOf(path), -vote);
      }
      lastRow.set(path, row);
    }
    for (let row = received.rows; row > 0; row--) {
      const departure = pair.departureOf(row);
      if (departure) this.#sentPath.set(received.path.get(row), sent.path.get(departure));
    }
  }

  /** Of a row of SENT. Without evidence it is forward, because the user says that SENT is nearer the sender. */
  of(row: number): Direction {
    return this.ofPath(this.#pair.sent, this.#pair.sent.path.get(row)) ?? Direction.forward;
  }

  /** Undefined if no packet of the path is in both captures. */
  ofPath(side: Side, ownPath: number): Direction | undefined {
    const path = side === this.#pair.sent ? ownPath : this.#sentPath.get(ownPath);
    if (this.#matched.get(path) === 0) return undefined;
    const votes = Math.sign(this.#byTtl.get(path)) + Math.sign(this.#byTime.get(path));
    if (votes !== 0) return votes > 0 ? Direction.forward : Direction.back;
    return this.#matched.get(reverseOf(path)) > 0 ? Direction.unknown : Direction.forward;
  }

  /** The outer TTL counts only if both captures show the same tunnel. */
  #ttlVote(row: number, arrival: number): number {
    const { sent, received } = this.#pair;
    const drop = (from: Part | undefined, to: Part | undefined): number =>
      from && to ? Math.sign(ttlOf(sent, row, from) - ttlOf(received, arrival, to)) : 0;
    const [before, after] = [sent.shape(row), received.shape(arrival)];
    const isSamePath = sent.path.get(row) === received.path.get(arrival);
    return drop(before.ip, after.ip) || (isSamePath ? drop(before.outerIp, after.outerIp) : 0);
  }

  #timeVote(row: number, opposite: number): number {
    const pair = this.#pair;
    const { sent, clock } = pair;
    const roundTrip = clock.lagOf(row, pair.arrivalOf(row)) - clock.lagOf(opposite, pair.arrivalOf(opposite));
    const doubt = DRIFT * Math.abs(sent.time.get(row) - sent.time.get(opposite)) + RESOLUTION;
    return Math.abs(roundTrip) > doubt ? Math.sign(roundTrip) : 0;
  }
}

function ttlOf(side: Side, row: number, header: Part): number {
  return ip.ttl(side.view, side.locate(row) + header.start);
}
