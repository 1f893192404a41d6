/** Runs work that touches the same keys in the order of arrival, and all other work at once. */
export class KeyLocks {
  readonly #lastHolder = new Map<string, Promise<unknown>>();

  async run<Result>(keys: readonly string[], work: () => Promise<Result>): Promise<Result> {
    const earlier = keys.flatMap((key) => this.#lastHolder.get(key) ?? []);
    const result = earlier.length === 0 ? work() : Promise.allSettled(earlier).then(work);
    for (const key of keys) this.#lastHolder.set(key, result);
    try {
      return await result;
    } finally {
      for (const key of keys) if (this.#lastHolder.get(key) === result) this.#lastHolder.delete(key);
    }
  }
}
