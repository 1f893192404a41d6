/** Items by the second in which they expire. No timer is set for any, so a deadline may be years away. */
export class Deadlines<Item> {
  readonly #bySecond = new Map<number, Set<Item>>();

  add(item: Item, second: number): void {
    this.#bySecond.set(second, (this.#bySecond.get(second) ?? new Set<Item>()).add(item));
  }

  delete(item: Item, second: number): void {
    const items = this.#bySecond.get(second);
    if (items?.delete(item) && items.size === 0) this.#bySecond.delete(second);
  }

  due(nowSeconds: number): Item[] {
    const due: Item[] = [];
    for (const [second, items] of this.#bySecond) {
      if (second <= nowSeconds) for (const item of items) due.push(item);
    }
    return due;
  }

  *all(): Generator<Item> {
    for (const items of this.#bySecond.values()) yield* items;
  }
}

export const nowSeconds = (): number => Date.now() / 1000;
