// A flow keeps its order because its partition does not change, and each partition has one reader a hop.

import type { Fabric, Listener } from './fabric.ts';
import { subjectOf } from './subjects.ts';

/** Divides evenly among 1 to 6 replicas, and among 10, 12, 15, 20, 30 and 60. */
export const PARTITION_COUNT = 60;

/** One of `count` replicas of a service, counted from 0. */
export interface Share {
  readonly index: number;
  readonly count: number;
}

export const WHOLE: Share = { index: 0, count: 1 };

const ANNOUNCEMENTS = subjectOf('replicas', 'count');
const QUESTIONS = subjectOf('replicas', 'ask');

export function partitionsOf({ index, count }: Share): number[] {
  if (!(index >= 0 && index < count && count <= PARTITION_COUNT)) {
    throw new RangeError(
      `a service has 1 to ${PARTITION_COUNT} replicas; this is number ${index} of ${count}`,
    );
  }
  return Array.from({ length: PARTITION_COUNT }, (_, partition) => partition).filter(
    (partition) => partition % count === index,
  );
}

/** Tells senders how many replicas there are: now, after each outage, and when one asks. */
export function announceShare(fabric: Fabric, share: Share): Listener[] {
  const announce = (): void => void fabric.publish(ANNOUNCEMENTS, Uint8Array.of(share.count));
  announce();
  return [
    fabric.subscribe(QUESTIONS, announce),
    fabric.onConnectionChange((connected) => connected && announce()),
  ];
}

/**
 * How many partitions a sender should spread its flows over. Each one more makes batches smaller,
 * so it is the fewest that every service's replicas can share evenly.
 */
export class PartitionsInUse {
  count = 1;

  constructor(fabric: Fabric) {
    const ask = (): void => void fabric.publish(QUESTIONS, new Uint8Array(0));
    fabric.subscribe(ANNOUNCEMENTS, ([replicas = 1]) => this.#cover(replicas));
    fabric.onConnectionChange((connected) => connected && ask());
    ask();
  }

  #cover(replicas: number): void {
    let multiple = this.count;
    while (multiple % replicas !== 0 && multiple < PARTITION_COUNT) multiple += this.count;
    this.count = Math.min(multiple, PARTITION_COUNT);
  }
}
