import { type Evidence, Lost, Unfinished } from './case.ts';

/** The chance that we accept of taking the path's losses for a drop by the peer. */
const RISK = 0.001;
/** Above this share, no number of repeats that fits in a run could tell the two apart. */
const MOST_LOSS = 0.9;

/** Estimates how much the path loses, from ordinary packets that a working peer always answers. */
export class PathLoss {
  #answered = 0;
  #lost = 0;
  /** Unanswered since the last answer. They become losses of the path only when the peer is heard again. */
  #silent = 0;

  get silentInARow(): number {
    return this.#silent;
  }

  get isLossy(): boolean {
    return this.#lost > 0;
  }

  /** How often a packet must go unanswered before the path is an unlikely cause. It is 0 on a clean path. */
  get triesNeeded(): number {
    if (!this.isLossy) return 0;
    const share = Math.min(MOST_LOSS, (this.#lost + 1) / (this.#lost + this.#answered + 1));
    return Math.ceil(Math.log(RISK) / Math.log(share));
  }

  count(isAnswered: boolean): void {
    if (isAnswered) {
      this.#answered++;
      this.#lost += this.#silent;
    }
    this.#silent = isAnswered ? 0 : this.#silent + 1;
  }

  /** What to throw when answers have stopped. Only a path that was clean until now points to the peer. */
  silence(lastSent?: Evidence): Error {
    return this.isLossy
      ? new Unfinished('answers stopped on a path that was already losing packets')
      : new Lost(lastSent);
  }
}
