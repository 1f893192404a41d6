/** Bounds the values in flight to the store, so that a timeout measures it and not our own backlog. */
export class WriteWindow {
  #free: number;
  readonly #waiting: { count: number; start(): void }[] = [];

  constructor(size: number) {
    this.#free = size;
  }

  /** Writes start in the order of arrival. `count` must not exceed the window's size. */
  async run<Result>(count: number, write: () => Promise<Result>): Promise<Result> {
    await new Promise<void>((start) => {
      this.#waiting.push({ count, start });
      this.#admit();
    });
    try {
      return await write();
    } finally {
      this.#free += count;
      this.#admit();
    }
  }

  #admit(): void {
    for (let next = this.#waiting[0]; next && next.count <= this.#free; next = this.#waiting[0]) {
      this.#waiting.shift();
      this.#free -= next.count;
      next.start();
    }
  }
}
