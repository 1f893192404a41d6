// What a case is, what it can find, and the result that is reported for it.

import type { DissectOptions } from '@underpass/inspect';
import type { Level, Rule } from './rule.ts';

/** A packet, or a message of a stream, and how to read it. */
export interface Evidence {
  readonly bytes: Uint8Array;
  /** Bytes that are no one packet have none. */
  readonly reading?: DissectOptions;
}

export interface Breach {
  readonly got: string;
  readonly due: string;
  readonly sent?: Evidence | undefined;
  readonly received?: Evidence | undefined;
  /** Replaces the rule's level, where this way of breaking it is milder or worse. */
  readonly level?: Level;
}

/** A case that holds gives nothing, or a remark. */
export type Outcome = Breach | string | undefined;

export interface Case {
  readonly name: string;
  readonly rule: Rule;
  run(): Promise<Outcome>;
}

/** Thrown by a case that cannot tell. */
export class Skip extends Error {}

/** Thrown when the run cannot go on, through no proven fault of the peer's. */
export class Unfinished extends Error {}

/** Thrown when a peer that had answered no longer does. */
export class Lost extends Error {
  readonly lastSent: Evidence | undefined;

  constructor(lastSent?: Evidence) {
    super('the peer stopped answering');
    this.lastSent = lastSent;
  }
}

export interface Exhibit {
  /** Outside in, each with its summary. */
  readonly layers: readonly string[];
  readonly hex: string;
}

export interface Result {
  readonly case: string;
  readonly result: 'pass' | 'fail' | 'warn' | 'skip';
  readonly rule: string;
  /** What happened. Only a pass may lack one. */
  readonly reason?: string | undefined;
  /** Marks a skip that the run never got to judge. A run with such a result is not a pass. */
  readonly unfinished?: true;
  readonly due?: string;
  readonly sent?: Exhibit | undefined;
  readonly received?: Exhibit | undefined;
}

/** One wait and the clearing up may follow the limit, so by default a run takes under 30 seconds. */
const DEFAULT_SECONDS = 25;

export interface Bounds {
  /** How long the run may send, in seconds. */
  readonly timeLimit?: number | undefined;
  /** Ends the run early. */
  readonly signal?: AbortSignal | undefined;
}

/** When a run must stop sending. */
export class Deadline {
  readonly #start = performance.now();
  readonly #bounds: Bounds;

  constructor(bounds: Bounds) {
    this.#bounds = bounds;
  }

  check(): void {
    const { signal, timeLimit = DEFAULT_SECONDS } = this.#bounds;
    if (signal?.aborted) throw new Unfinished('the run was interrupted');
    if (performance.now() - this.#start > timeLimit * 1000)
      throw new Unfinished(`the time limit of ${timeLimit} s was reached; --time-limit allows more`);
  }
}
