/** `refused` is a definite no from the path, such as an ICMP "administratively prohibited". */
export type ProbeResult = 'answered' | 'refused' | 'silent';

export type LivenessState = 'unknown' | 'up' | 'down';

const MISSES_UNTIL_DOWN = 3;

/**
 * Decides from the results of probes whether their target is alive. The target may be a peer, one of its locators,
 * or one outer protocol toward that locator, in the testbed and in the router alike.
 *
 * It starts as `unknown`. One answer makes it `up`. Three unanswered probes in a row, or one refusal, make it `down`.
 */
export class Liveness {
  state: LivenessState = 'unknown';
  /** The probes that have failed since the last answer. */
  misses = 0;
  /** If this is false, silence may only mean that the far end does not know our probes. */
  hasAnswered = false;
  readonly #onChange: (() => void) | undefined;

  /** `onChange` is called when the target goes down, and when it stops being down. */
  constructor(onChange?: () => void) {
    this.#onChange = onChange;
  }

  get isDown(): boolean {
    return this.state === 'down';
  }

  /** The last probe was missed, but it is too early to give up. */
  get isInDoubt(): boolean {
    return this.misses > 0 && !this.isDown;
  }

  record(result: ProbeResult): void {
    this.misses = result === 'answered' ? 0 : this.misses + 1;
    this.hasAnswered ||= result === 'answered';
    if (result === 'answered') this.#enter('up');
    else if (result === 'refused' || this.misses >= MISSES_UNTIL_DOWN) this.#enter('down');
  }

  /** Forgets the misses, for a target that is known to have just restarted. */
  reset(): void {
    this.misses = 0;
    if (this.isDown) this.#enter('unknown');
  }

  #enter(state: LivenessState): void {
    const wasDown = this.isDown;
    this.state = state;
    if (this.isDown !== wasDown) this.#onChange?.();
  }
}
