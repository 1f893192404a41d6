import type { Finding } from '@underpass/inspect';
import type { Follower } from '../follow/follower.ts';
import type { FollowedPacket } from '../follow/packet.ts';
import { type CaptureSource, follow } from '../follow/source.ts';
import type { TunnelNames } from '../tunnel-names.ts';
import { Absences } from './absences.ts';
import { Directions } from './directions.ts';
import { type Fate, Fates } from './fates.ts';
import { Flows } from './flows.ts';
import { Intake } from './intake.ts';
import { match } from './matcher.ts';
import { Pair } from './pair.ts';
import { Shapes } from './shape.ts';
import { Side } from './side.ts';
import { type Sightings, sightingsOf } from './sightings.ts';
import type { Scratch } from './store.ts';
import { type ComparisonSummary, Summarizer } from './summary.ts';

export interface ComparisonOptions extends Pick<TunnelNames, 'port'> {
  /** Gives room for the packets of one capture, to be read again. A small capture makes no use of it. */
  readonly scratch: () => Scratch;
  /** Is awaited between the passes of the matching, so that a server can answer in between. */
  readonly pause?: (() => Promise<void>) | undefined;
  /** Is shown each packet and its checksums as it is read: those of the first capture with side 0, then those of the second with 1. */
  readonly onPacket?:
    | ((packet: FollowedPacket, side: 0 | 1, findings: readonly Finding[]) => void)
    | undefined;
}

/** What is known of a capture once it has been read. */
type ReadCapture = Pick<Follower, 'count' | 'warnings' | 'deviceName'>;

/** Follows each packet of one capture into another. */
export class Comparison {
  readonly followers: readonly [ReadCapture, ReadCapture];
  readonly #pair: Pair;
  readonly #fates: Fates;
  readonly #summarizer: Summarizer;
  readonly #absences = new Map<Side, Absences>();
  /** They are worked out only once a packet is found to be missing. */
  readonly #absencesOf: (side: Side) => Absences;
  #sightings: readonly [Sightings, Sightings] | undefined;
  #row = 0;

  private constructor(pair: Pair, followers: [ReadCapture, ReadCapture]) {
    this.followers = followers;
    this.#pair = pair;
    pair.clock.update();
    const directions = new Directions(pair);
    this.#absencesOf = (side) => {
      const absences = this.#absences.get(side) ?? new Absences(pair, side, directions);
      this.#absences.set(side, absences);
      return absences;
    };
    this.#fates = new Fates(pair, directions, () => this.#absencesOf(pair.sent));
    this.#summarizer = new Summarizer(pair, directions, this.#absencesOf);
  }

  /** Reads each capture once, and matches them. The result must be closed. */
  static async of(
    sent: CaptureSource,
    received: CaptureSource,
    options: ComparisonOptions,
  ): Promise<Comparison> {
    const [shapes, flows] = [new Shapes(), new Flows()];
    const newSide = (): Side => new Side(shapes, flows, options.scratch());
    const pair = new Pair(newSide(), newSide(), flows);
    try {
      const first = await fill(pair.sent, 0, sent, options);
      const second = await fill(pair.received, 1, received, options);
      await match(pair, options.pause);
      return new Comparison(pair, [first, second]);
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

  /** Where each record of the first capture (0) or the second (1) was seen. The order of the captures does not matter. */
  sightings(side: 0 | 1): Sightings {
    this.#sightings ??= sightingsOf(this.#pair, this.#fates, this.#absencesOf);
    return this.#sightings[side];
  }

  /** The seconds to add to a time in the first capture to get the second's. It includes a one-way delay. */
  get clockOffset(): number | undefined {
    return this.#pair.clock.medianLag();
  }

  close(): void {
    this.#pair.close();
  }

  #next(): Fate | undefined {
    const { sent } = this.#pair;
    while (this.#row < sent.rows) {
      if (sent.recordOf(++this.#row) === 0) continue;
      const fate = this.#fates.of(this.#row);
      this.#summarizer.add(this.#row, fate);
      return fate;
    }
    return undefined;
  }
}

async function fill(
  side: Side,
  which: 0 | 1,
  source: CaptureSource,
  options: ComparisonOptions,
): Promise<ReadCapture> {
  const { port, onPacket } = options;
  const { follower } = new Intake(
    side,
    { port },
    onPacket && ((packet, findings) => onPacket(packet, which, findings)),
  );
  await follow(source, follower);
  follower.finish();
  return follower;
}
