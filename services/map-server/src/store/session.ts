import type { KV, KvEntry } from '@nats-io/kv';

interface Waiter {
  readonly revision: number;
  resolve(): void;
  reject(error: unknown): void;
}

const MOST_IDLE_CHECKS = 4;
const LOAD_CHECK_MS = 2500;

/** One unbroken reading of the bucket: all that it holds, and then each change. */
export class Session {
  #applied = 0;
  readonly #waiters: Waiter[] = [];
  readonly #guarded = new Set<(reason: unknown) => void>();
  readonly #abort = new AbortController();
  #appliedAtLastCheck = 0;
  #idleChecks = 0;

  end(reason: unknown): void {
    this.#abort.abort(reason);
    for (const waiter of this.#waiters.splice(0)) waiter.reject(reason);
    for (const reject of this.#guarded) reject(reason);
  }

  throwIfEnded(): void {
    this.#abort.signal.throwIfAborted();
  }

  /** As `work`, but fails as soon as the session ends, without waiting for a request to time out. */
  guard<Result>(work: Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.#guarded.add(reject);
      work.then(resolve, reject).finally(() => this.#guarded.delete(reject));
    });
  }

  /** Resolves once what the bucket held has been applied, and goes on applying until the session ends. */
  async load(
    kv: KV,
    held: { messages: number; last_seq: number },
    apply: (entry: KvEntry) => void,
  ): Promise<void> {
    // The bucket keeps one value a key, so reading from the start gives exactly the current ones.
    const entries = await kv.watch({ resumeFromRevision: 1 });
    if (this.#abort.signal.aborted) entries.stop();
    this.#abort.signal.addEventListener('abort', () => entries.stop());
    if (held.messages === 0) this.#advance(held.last_seq);

    const consume = async (): Promise<never> => {
      for await (const entry of entries) {
        this.throwIfEnded();
        apply(entry);
        // The last revision may belong to a key that has since gone.
        const drained = this.#applied < held.last_seq && entry.delta === 0;
        this.#advance(drained ? Math.max(entry.revision, held.last_seq) : entry.revision);
      }
      throw new Error('the watch ended');
    };
    consume().catch((error: unknown) => this.end(error));

    const watchdog = setInterval(() => this.checkProgress(held.last_seq), LOAD_CHECK_MS).unref();
    await this.reached(held.last_seq).finally(() => clearInterval(watchdog));
  }

  /** Resolves once every change up to `revision` has been applied. */
  async reached(revision: number): Promise<void> {
    this.throwIfEnded();
    if (revision > this.#applied)
      await new Promise<void>((resolve, reject) => this.#waiters.push({ revision, resolve, reject }));
  }

  /** Ends the session if the watch has gone quiet while behind, as it does when a cluster changes leader. */
  checkProgress(latestRevision: number): void {
    const stuck = latestRevision !== this.#applied && this.#applied === this.#appliedAtLastCheck;
    this.#idleChecks = stuck ? this.#idleChecks + 1 : 0;
    this.#appliedAtLastCheck = this.#applied;
    if (this.#idleChecks >= MOST_IDLE_CHECKS) this.end(new Error('the watch stopped delivering changes'));
  }

  #advance(revision: number): void {
    this.#applied = Math.max(this.#applied, revision);
    while (this.#waiters[0] && this.#waiters[0].revision <= this.#applied) this.#waiters.shift()?.resolve();
  }
}
