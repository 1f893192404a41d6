import { hash } from 'node:crypto';
import type { CaptureReport } from '../api/captures.ts';

/** A flow past these is still filtered by, but is not offered in the report. */
const MOST_NAMES = 20_000;
const MOST_OFFERED = 100;

export const FLOW_KEY_SIZE = 6;

type Counts = CaptureReport['flows'][number];

export interface Flow {
  readonly key: number;
  /** Its name, as it is stored. */
  readonly spelling: Buffer;
  readonly counts: Counts;
}

/** The same for both directions of a name such as "tcp 10.1.0.1:40000 > 10.2.0.1:80". */
export function flowKey(name: string): number {
  return hash('sha256', name.trim().split(/\s+/).sort().join(' '), 'buffer').readUIntLE(0, FLOW_KEY_SIZE);
}

/** Counts packets by flow, both directions together. */
export class FlowTally {
  readonly #byName = new Map<string, Flow>();
  readonly #byKey = new Map<number, Counts>();

  named(name: string): Flow {
    const known = this.#byName.get(name);
    if (known) return known;
    const key = flowKey(name);
    const counts = this.#byKey.get(key) ?? { flow: name, packets: 0, faulty: 0 };
    const flow = { key, spelling: Buffer.from(name), counts };
    if (this.#byName.size < MOST_NAMES) {
      this.#byName.set(name, flow);
      this.#byKey.set(key, counts);
    }
    return flow;
  }

  /** Ends the count, and gives the flows that most deserve a look. */
  finish(): Counts[] {
    const flows = [...this.#byKey.values()].sort((a, b) => b.faulty - a.faulty || b.packets - a.packets);
    this.#byName.clear();
    this.#byKey.clear();
    return flows.slice(0, MOST_OFFERED);
  }
}
