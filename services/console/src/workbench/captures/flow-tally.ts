import type { CaptureReport } from '../../api/captures.ts';

/** A flow past these can still be filtered by, but is not offered in the report. */
const MOST_FLOWS = 20_000;
const MOST_OFFERED = 100;
const SPACE = 0x20;

export const FLOW_KEY_SIZE = 6;

type Counts = CaptureReport['flows'][number];

function scrambled(hash: number): number {
  const mixed = Math.imul(hash ^ (hash >>> 15), 0x85ebca6b);
  return Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35) >>> 8;
}

/**
 * 48 bits for a name such as "tcp 10.1.0.1:40000 > 10.2.0.1:80". The hashes of its words are added up, so both
 * directions get the same.
 */
export function flowKey(name: string): number {
  let [high, low, first, second] = [0, 0, 0, 0];
  for (let at = 0; at <= name.length; at++) {
    const code = at < name.length ? name.charCodeAt(at) : SPACE;
    if (code === SPACE) {
      high += scrambled(first);
      low += scrambled(second);
      first = 0;
      second = 0;
    } else {
      first = Math.imul(first ^ code, 0x01000193);
      second = Math.imul(second + code, 0x9e3779b1);
    }
  }
  return (high & 0xffffff) * 2 ** 24 + (low & 0xffffff);
}

/** Counts packets by flow, both directions together. */
export class FlowTally {
  readonly #flows = new Map<number, Counts>();

  add(key: number, name: string, isFaulty: boolean): void {
    const known = this.#flows.get(key);
    const counts = known ?? { flow: name, packets: 0, faulty: 0 };
    counts.packets++;
    if (isFaulty) counts.faulty++;
    if (!known && this.#flows.size < MOST_FLOWS) this.#flows.set(key, counts);
  }

  /** Ends the count, and gives the flows that most deserve a look. */
  finish(): Counts[] {
    const flows = [...this.#flows.values()].sort((a, b) => b.faulty - a.faulty || b.packets - a.packets);
    this.#flows.clear();
    return flows.slice(0, MOST_OFFERED);
  }
}
