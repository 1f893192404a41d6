import { DROP_REASONS, type Verdict } from '@underpass/dataplane';

/** "1 packet", "2,048 packets". */
export function counted(count: number, noun: string): string {
  return `${grouped(count)} ${noun}${count === 1 ? '' : 's'}`;
}

/** `toLocaleString` would do, but loading its locale data takes longer than reading a small capture. */
export function grouped(count: number): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ',');
}

/** Counts by name, and the first packet that each name applied to. */
export class Tally<Name extends string = string> {
  total = 0;
  readonly #entries = new Map<Name, { count: number; readonly first: number }>();

  add(name: Name, packetIndex: number): void {
    this.total++;
    const entry = this.#entries.get(name);
    if (entry) entry.count++;
    else this.#entries.set(name, { count: 1, first: packetIndex });
  }

  /** "truncated: 3 packets, the first being 17", for each name. */
  lines(): string[] {
    return Array.from(this.#entries, ([name, { count, first }]) =>
      count === 1
        ? `${name}: packet ${first}`
        : `${name}: ${counted(count, 'packet')}, the first being ${first}`,
    );
  }
}

export function explained(verdict: Verdict): string {
  return verdict === 'merged' ? verdict : `${verdict} (${DROP_REASONS[verdict]})`;
}

export const BROKEN_STREAM = "a stream on GTE's port that is cut off, damaged, encrypted, or not GTE";
