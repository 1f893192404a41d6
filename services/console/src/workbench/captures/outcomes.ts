const PAGE_LENGTH = 4096;

/** What became of each record of a replay. Stretches in which all were delivered take no memory. */
export class Outcomes {
  readonly #names = ['delivered'];
  readonly #pages = new Map<number, Uint8Array>();

  /** `number` counts from 0. */
  fail(number: number, reason: string): void {
    const key = Math.floor(number / PAGE_LENGTH);
    const page = this.#pages.get(key) ?? new Uint8Array(PAGE_LENGTH);
    this.#pages.set(key, page);
    if (!this.#names.includes(reason)) this.#names.push(reason);
    page[number % PAGE_LENGTH] = this.#names.indexOf(reason);
  }

  at(number: number): string | undefined {
    return this.#names[this.#pages.get(Math.floor(number / PAGE_LENGTH))?.[number % PAGE_LENGTH] ?? 0];
  }
}
