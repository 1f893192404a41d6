// Finds the longest packet that passes, by halving.
//
// Each long request is followed at once by a short one on the same flow. The long one counts as too long only if
// the short one is answered, so neither a rate limit nor a moment's outage reads as an MTU.

import { formatAddress } from '@underpass/codecs';
import type { SizeResult } from '@underpass/diagnose';
import type { Prober } from '../prober.ts';
import { countOf, type Flow, isRepliedTo, type Request } from '../request.ts';
import { askLike, type Contact } from './contact.ts';

/** The short request carries data too, since some firewalls drop any SYN that does. */
const SHORT = 128;
/** How much later than the short request's answer the long one's may come. */
const GRACE_MS = 50;
/** The chance that random loss alone makes one length seem too long. */
const DOUBT = 1e-4;
const FEWEST_MISSES = 3;
const MOST_MISSES = 12;

/** The trials of one kind of request. */
class Trials {
  readonly #prober: Prober;
  readonly #model: Request;
  readonly #needed: number;
  readonly #pairs: (readonly [long: Request, short: Request])[] = [];

  constructor(prober: Prober, model: Request, lossRate: number) {
    this.#prober = prober;
    this.#model = model;
    const misses = lossRate < 1 ? Math.ceil(Math.log(DOUBT) / Math.log(lossRate)) : MOST_MISSES;
    this.#needed = Math.min(MOST_MISSES, Math.max(FEWEST_MISSES, misses));
  }

  get passed(): number {
    return Math.max(
      0,
      ...this.#pairs
        .flat()
        .filter(isRepliedTo)
        .map(({ length }) => length),
    );
  }

  /** It is worked out afresh each time, so an answer that comes late corrects it. */
  get failed(): number | undefined {
    const lengths = this.#pairs.map(([{ length }]) => length);
    const failed = lengths.filter(
      (length) => length > this.passed && this.misses(length).length >= this.#needed,
    );
    return failed.length > 0 ? Math.min(...failed) : undefined;
  }

  misses(length: number): Request[] {
    return this.#pairs.flatMap(([long, short]) =>
      long.length === length && !isRepliedTo(long) && isRepliedTo(short) ? long : [],
    );
  }

  /** Gives undefined if too few of the short requests are answered to tell. */
  async passes(length: number): Promise<boolean | undefined> {
    const prober = this.#prober;
    const ask = askLike(this.#model);
    for (let round = 0; round < 4; round++) {
      const count = round === 0 ? 1 : this.#needed - this.misses(length).length;
      const shorts: Request[] = [];
      for (let index = 0; index < count; index++) {
        const pair = await prober.ask(
          this.#model.flow as Flow,
          { ...ask, length },
          { ...ask, length: SHORT },
        );
        this.#pairs.push(pair);
        shorts.push(pair[1]);
      }
      const hasPassed = (): boolean => this.passed >= length;
      await prober.wait(prober.patienceMs, () => hasPassed() || shorts.slice(-1).every(isRepliedTo));
      if (await prober.wait(round === 0 ? 0 : GRACE_MS, hasPassed)) return true;
      if (this.misses(length).length >= this.#needed) return false;
    }
    return undefined;
  }

  /** Gives whether it found the length to the byte. */
  async search(longest: number): Promise<boolean> {
    while (this.passed < longest && this.failed !== this.passed + 1) {
      const { passed, failed } = this;
      if ((await this.passes(failed ? Math.ceil((passed + failed) / 2) : longest)) === undefined)
        return false;
    }
    // Where only the short requests pass, something filters by content.
    return this.passed > SHORT;
  }
}

/** Gives a function that tells the result, or undefined if the target answers too little for one. */
export async function testSize(
  prober: Prober,
  contact: Contact,
  longest: number,
  lossRate: number,
): Promise<(() => SizeResult) | undefined> {
  const [echo, tcp] = [contact.echo, contact.tcp].map(
    (model) => model && new Trials(prober, model, lossRate),
  );
  const trials = (await echo?.search(longest)) ? echo : (await tcp?.search(longest)) && tcp;
  if (!trials) return undefined;

  // A long SYN has a short answer, so it tells which way the echo failed.
  const tooLong = trials.failed;
  const passesOut = trials === tcp ? false : tooLong && (await tcp?.passes(tooLong));
  return () => {
    const { passed, failed } = trials;
    const misses = failed ? trials.misses(failed) : [];
    const reporter = misses.find(({ tooBigFor }) => tooBigFor)?.tooBigFor;
    return {
      by: trials === echo ? 'echo' : 'tcp',
      passed,
      failed,
      heading: !failed || passesOut === undefined ? 'unknown' : passesOut ? 'back' : 'out',
      reportedBy: reporter && formatAddress(reporter),
      packets: countOf(misses).packets,
    };
  };
}
