// Small values in large pages, each known by an integer. A million of them as objects would cost twice the
// memory, and the garbage collector would let the heap grow to a multiple of that.
//
//   slot   length:16 (0 if free) | stamp:16 | revision:float64 | deadline:float64 | value

const PAGE_BYTES = 64 * 1024;
/** Slots are multiples of this, and a page holds slots of one size. */
const GRAIN = 16;
const Field = { length: 0, stamp: 2, revision: 4, deadline: 12, value: 20 } as const;

export const MOST_VALUE_BYTES = 8192;

interface Page {
  readonly bytes: Uint8Array;
  readonly view: DataView;
  readonly slotBytes: number;
  /** No value in the page has an earlier deadline. */
  earliest: number;
}

/** The slot's distance from the start of the first page, in grains. It may be reused after `free`. */
export type Slot = number;

const GRAINS_PER_PAGE = PAGE_BYTES / GRAIN;
const offsetOf = (slot: Slot): number => (slot % GRAINS_PER_PAGE) * GRAIN;

export class Slab {
  readonly #pages: Page[] = [];
  readonly #freeBySize = new Map<number, Slot[]>();
  #bytes = 0;

  /** Taken by slots in use. */
  get bytes(): number {
    return this.#bytes;
  }

  /** `value` must have 1 to MOST_VALUE_BYTES bytes. */
  add(value: Uint8Array, revision: number, deadline: number): Slot {
    const slotBytes = Math.ceil((Field.value + value.length) / GRAIN) * GRAIN;
    const slot = this.#freeSlots(slotBytes).pop() ?? this.#addPage(slotBytes);
    const page = this.#page(slot);
    const at = offsetOf(slot);
    page.view.setUint16(at + Field.length, value.length);
    page.view.setFloat64(at + Field.revision, revision);
    page.view.setFloat64(at + Field.deadline, deadline);
    page.bytes.set(value, at + Field.value);
    page.earliest = Math.min(page.earliest, deadline);
    this.#bytes += slotBytes;
    return slot;
  }

  free(slot: Slot): void {
    const { view, slotBytes } = this.#page(slot);
    view.setUint16(offsetOf(slot) + Field.length, 0);
    this.#freeSlots(slotBytes).push(slot);
    this.#bytes -= slotBytes;
  }

  /** Aliases the page. Empty if the slot is free. */
  value(slot: Slot): Uint8Array {
    const { bytes, view } = this.#page(slot);
    const at = offsetOf(slot);
    return bytes.subarray(at + Field.value, at + Field.value + view.getUint16(at + Field.length));
  }

  revision(slot: Slot): number {
    return this.#page(slot).view.getFloat64(offsetOf(slot) + Field.revision);
  }

  /** Sixteen bits for the caller's own use. */
  stamp(slot: Slot): number {
    return this.#page(slot).view.getUint16(offsetOf(slot) + Field.stamp);
  }

  setStamp(slot: Slot, stamp: number): void {
    this.#page(slot).view.setUint16(offsetOf(slot) + Field.stamp, stamp);
  }

  /** The slots in use. The caller may free them on the way. */
  *all(): Generator<Slot> {
    for (const index of this.#pages.keys()) yield* this.#usedIn(index);
  }

  /** The slots whose deadline has passed, which the caller must free. Only pages that have one are read. */
  *due(now: number): Generator<Slot> {
    for (const [index, page] of this.#pages.entries()) {
      if (page.earliest > now) continue;
      page.earliest = Number.POSITIVE_INFINITY;
      for (const slot of this.#usedIn(index)) {
        const deadline = page.view.getFloat64(offsetOf(slot) + Field.deadline);
        if (deadline <= now) yield slot;
        else page.earliest = Math.min(page.earliest, deadline);
      }
    }
  }

  *#usedIn(index: number): Generator<Slot> {
    const first = index * GRAINS_PER_PAGE;
    const { view, slotBytes } = this.#page(first);
    for (let at = 0; at + slotBytes <= PAGE_BYTES; at += slotBytes) {
      if (view.getUint16(at + Field.length) !== 0) yield first + at / GRAIN;
    }
  }

  #page(slot: Slot): Page {
    const page = this.#pages[Math.floor(slot / GRAINS_PER_PAGE)];
    if (page === undefined) throw new RangeError(`there is no slot ${slot}`);
    return page;
  }

  #freeSlots(slotBytes: number): Slot[] {
    const slots = this.#freeBySize.get(slotBytes) ?? [];
    this.#freeBySize.set(slotBytes, slots);
    return slots;
  }

  /** Returns its first slot; the others go on the free list. */
  #addPage(slotBytes: number): Slot {
    const first = this.#pages.length * GRAINS_PER_PAGE;
    const bytes = new Uint8Array(PAGE_BYTES);
    this.#pages.push({
      bytes,
      view: new DataView(bytes.buffer),
      slotBytes,
      earliest: Number.POSITIVE_INFINITY,
    });
    const free = this.#freeSlots(slotBytes);
    for (let at = slotBytes; at + slotBytes <= PAGE_BYTES; at += slotBytes) free.push(first + at / GRAIN);
    return first;
  }
}
