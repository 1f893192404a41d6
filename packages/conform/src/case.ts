// What a case is, and how what it finds becomes a result.

import { type DissectOptions, dissect } from '@underpass/inspect';

/**
 * What it means to break a rule.
 * - `must`: a failure.
 * - `habit`: a MUST that widely deployed implementations break, with little harm. A warning.
 * - `should`: a warning.
 * - `may`: the peer lacks an optional feature, so the case is skipped.
 */
export type Level = 'must' | 'habit' | 'should' | 'may';

export interface Rule {
  readonly level: Level;
  /** Such as "RFC 7348, section 5". */
  readonly source: string;
}

const ruleAt =
  (level: Level) =>
  (spec: string, section?: string): Rule => ({
    level,
    source: section ? `${spec}, section ${section}` : spec,
  });

export const must = ruleAt('must');
export const habit = ruleAt('habit');
export const should = ruleAt('should');
export const may = ruleAt('may');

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
  /** In place of the rule's, for a milder way to break it. */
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
  readonly due?: string;
  readonly sent?: Exhibit | undefined;
  readonly received?: Exhibit | undefined;
}

const RESULTS = { must: 'fail', habit: 'warn', should: 'warn', may: 'skip' } as const;

/** What may follow this is one wait, and clearing up. So a run takes under 30 seconds. */
const TIME_LIMIT_MS = 25_000;

/** When a run must stop sending. */
export class Deadline {
  readonly #at = performance.now() + TIME_LIMIT_MS;
  readonly #signal: AbortSignal | undefined;

  constructor(signal: AbortSignal | undefined) {
    this.#signal = signal;
  }

  /** Skips the case in hand, if it has passed. */
  check(): void {
    if (this.#signal?.aborted) throw new Skip('the run was interrupted');
    if (performance.now() > this.#at) throw new Skip('the time for a run was used up');
  }
}

export async function* runCases(cases: readonly Case[]): AsyncGenerator<Result> {
  let obstacle: string | undefined;
  for (const each of cases) {
    if (obstacle) {
      yield skipped(each, obstacle);
      continue;
    }
    try {
      yield resultOf(each, await each.run());
    } catch (error) {
      if (error instanceof Skip) {
        yield skipped(each, error.message);
      } else if (error instanceof Lost) {
        obstacle = `not run: ${error.message} during ${each.name}`;
        const due = 'answers to ordinary packets, whatever came before them';
        yield resultOf(each, { got: error.message, due, sent: error.lastSent, level: 'must' });
      } else {
        throw error;
      }
    }
  }
}

function skipped({ name, rule }: Case, reason: string): Result {
  return { case: name, result: 'skip', rule: rule.source, reason };
}

function resultOf(each: Case, outcome: Outcome): Result {
  const { name, rule } = each;
  if (typeof outcome !== 'object') return { case: name, result: 'pass', rule: rule.source, reason: outcome };
  const { got, due, sent, received, level = rule.level } = outcome;
  if (level === 'may') return skipped(each, `optional, and the peer lacks it: ${got}`);
  return {
    case: name,
    result: RESULTS[level],
    rule: rule.source,
    reason: level === 'habit' ? `${got} (against the rule, but common)` : got,
    due,
    sent: sent && exhibit(sent),
    received: received && exhibit(received),
  };
}

function exhibit({ bytes, reading }: Evidence): Exhibit {
  const layers = reading ? dissect(bytes, reading) : [];
  return {
    layers: layers.map(({ name, summary, problem }) =>
      `${name} ${summary}${problem ? ` [${problem}]` : ''}`.trim(),
    ),
    hex: Buffer.from(bytes).toString('hex'),
  };
}
