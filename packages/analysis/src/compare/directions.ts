import { ip } from '@underpass/codecs/wire';
import { DRIFT } from './clock.ts';
import type { Pair } from './pair.ts';
import type { Side } from './side.ts';
import { Ints } from './tables.ts';

/** `back` is from RECEIVED's host to SENT's. */
export const Direction = { forward: 1, back: 2, unknown: 3 } as const;
export type Direction = (typeof Direction)[keyof typeof Direction];

/** Of timestamps, in seconds, with their rounding. */
const RESOLUTION = 1.5e-6;

/** Tells which way a flow went, where the captures hold both ways of a conversation. */
export class Directions {
  readonly #pair: Pair;
  /** For each flow: its first sent row that arrived, and its direction once that has been asked for. */
  readonly #first = new Ints();
  readonly #known = new Ints();

  constructor(pair: Pair) {
    this.#pair = pair;
    const { sent, links } = pair;
    for (let row = sent.rows; row > 0; row--)
      if (links.first.get(row)) this.#first.set(sent.flow.get(row), row);
  }

  of(row: number): Direction {
    const flow = this.#pair.sent.flow.get(row);
    if (!this.#known.get(flow)) this.#known.set(flow, this.#find(this.#first.get(flow) || row));
    return this.#known.get(flow) as Direction;
  }

  /** Whatever the clocks say, the way forward has the greater lag, by the round trip. And routers lower the TTL. */
  #find(row: number): Direction {
    const { sent, received, flows, clock } = this.#pair;
    const answer = this.#first.get(
      flows.answerTo(sent.view, sent.locate(row), sent.shape(row), sent.captured(row)),
    );
    if (!answer) return Direction.forward;
    const arrival = this.#arrivalOf(row);
    const roundTrip = clock.lagOf(row, arrival) - clock.lagOf(answer, this.#arrivalOf(answer));
    const doubt = DRIFT * Math.abs(sent.time.get(row) - sent.time.get(answer)) + RESOLUTION;
    const byTime = Math.abs(roundTrip) > doubt ? Math.sign(roundTrip) : 0;
    const byTtl = Math.sign(ttlOf(sent, row) - ttlOf(received, arrival));
    if (byTime + byTtl === 0) return Direction.unknown;
    return byTime + byTtl > 0 ? Direction.forward : Direction.back;
  }

  #arrivalOf(row: number): number {
    const { links } = this.#pair;
    return links.received.get(links.first.get(row));
  }
}

function ttlOf(side: Side, row: number): number {
  const { ip: core } = side.shape(row);
  return core ? ip.ttl(side.view, side.locate(row) + core.start) : 0;
}
