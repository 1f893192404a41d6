// Runs cases in order, and turns what each finds into a result.

import { dissect } from '@underpass/inspect';
import {
  type Breach,
  type Case,
  type Evidence,
  type Exhibit,
  Lost,
  type Outcome,
  type Result,
  Skip,
  Unfinished,
} from './case.ts';

const RESULTS = { must: 'fail', habit: 'warn', should: 'warn' } as const;

/** `control` makes an ordinary exchange with the peer, and returns once that has been answered. */
export async function* runCases(
  cases: readonly Case[],
  control: () => Promise<unknown>,
): AsyncGenerator<Result> {
  let obstacle: Unfinished | undefined;
  for (const each of cases) {
    try {
      if (obstacle) throw obstacle;
      yield resultOf(each, await confirmed(each, control));
    } catch (error) {
      if (error instanceof Unfinished) {
        obstacle = error;
        yield { ...skipped(each, error.message), unfinished: true };
      } else if (error instanceof Skip) {
        yield skipped(each, error.message);
      } else if (error instanceof Lost) {
        obstacle = new Unfinished(`not run: ${error.message} during ${each.name}`);
        const due = 'answers to ordinary packets, whatever came before them';
        yield resultOf(each, { got: error.message, due, sent: error.lastSent, level: 'must' });
      } else {
        throw error;
      }
    }
  }
}

/** A breach counts only if it happens again between two control exchanges. Otherwise the path may have caused it. */
async function confirmed(each: Case, control: () => Promise<unknown>): Promise<Outcome> {
  const first = await each.run();
  if (typeof first !== 'object' || !((first.level ?? each.rule.level) in RESULTS)) return first;
  await control();
  const second = await each.run();
  if (typeof second !== 'object') throw new Skip(`${first.got}, but not when the case was repeated`);
  await control();
  return second;
}

function skipped({ name, rule }: Case, reason: string): Result {
  return { case: name, result: 'skip', rule: rule.source, reason };
}

function resultOf(each: Case, outcome: Outcome): Result {
  const { name, rule } = each;
  if (typeof outcome !== 'object') return { case: name, result: 'pass', rule: rule.source, reason: outcome };
  const { got, due, sent, received, level = rule.level }: Breach = outcome;
  if (level === 'may') return skipped(each, `the spec leaves this to the peer: ${got}`);
  if (level === 'disputed') return skipped(each, `${got}. The specs disagree: ${rule.sides}`);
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
