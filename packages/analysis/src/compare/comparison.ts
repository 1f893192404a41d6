import type { CaptureRecord } from '@underpass/capture';
import type { TunnelNames } from '../tunnel-names.ts';
import { grouped } from '../wording.ts';
import { type Fate, Fates } from './fates.ts';
import { Flows } from './flows.ts';
import { Intake } from './intake.ts';
import { match } from './matcher.ts';
import { Pair } from './pair.ts';
import { Shapes } from './shape.ts';
import { Side } from './side.ts';
import type { Scratch } from './store.ts';
import { type ComparisonSummary, Summarizer } from './summary.ts';

/** Of one capture. Memory grows with the packets, and this many take about 4 GB. */
const MAX_PACKETS = 16_000_000;

export interface ComparisonOptions extends Pick<TunnelNames, 'port'> {
  /** Gives room for the packets of one capture, to be read again. A small capture makes no use of it. */
  readonly scratch: () => Scratch;
  /** Is awaited between the passes of the matching, so that a server can answer in between. */
  readonly pause?: (() => Promise<void>) | undefined;
}

type Batches = AsyncIterable<readonly CaptureRecord[]> | Iterable<readonly CaptureRecord[]>;

/** Follows each packet of one capture into another. */
export class Comparison {
  readonly #pair: Pair;
  readonly #fates: Fates;
  readonly #summarizer: Summarizer;
  #row = 0;

  private constructor(pair: Pair) {
    this.#pair = pair;
    this.#fates = new Fates(pair);
    this.#summarizer = new Summarizer(pair);
  }

  /** Reads each capture once, and matches them. The result must be closed. */
  static async of(sent: Batches, received: Batches, options: ComparisonOptions): Promise<Comparison> {
    const [shapes, flows] = [new Shapes(), new Flows()];
    const newSide = (): Side => new Side(shapes, flows, options.scratch());
    const pair = new Pair(newSide(), newSide(), flows);
    try {
      await fill(pair.sent, sent, options);
      await fill(pair.received, received, options);
      await match(pair, options.pause);
      return new Comparison(pair);
    } catch (error) {
      pair.close();
      throw error;
    }
  }

  /** The fate of each packet of SENT that has not been given yet, in order. */
  *fates(): Generator<Fate> {
    for (let fate = this.#next(); fate; fate = this.#next()) yield fate;
  }

  summary(): ComparisonSummary {
    while (this.#next());
    return this.#summarizer.finish();
  }

  close(): void {
    this.#pair.close();
  }

  #next(): Fate | undefined {
    const { rows, record } = this.#pair.sent;
    while (this.#row < rows) {
      if (record.get(++this.#row) === 0) continue;
      const fate = this.#fates.of(this.#row);
      this.#summarizer.add(this.#row, fate);
      return fate;
    }
    return undefined;
  }
}

async function fill(side: Side, batches: Batches, { port }: ComparisonOptions): Promise<void> {
  const intake = new Intake(side, { port });
  for await (const records of batches) {
    if (side.records + records.length > MAX_PACKETS)
      throw new Error(
        `a capture to compare is over the limit of ${grouped(MAX_PACKETS)} packets; filter it, or cut it with editcap`,
      );
    intake.take(records);
  }
  intake.finish();
}
