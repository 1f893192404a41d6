import type { DropReason } from './drop-reasons.ts';
import type { Packet } from './packet.ts';

/** Why a packet is no longer in its batch. A `merged` one lives on inside another. */
export type Verdict = DropReason | 'merged';

/** The packets that a stage passes on, and a verdict on each that it does not. Reuse it with `clear`. */
export class Batch {
  count = 0;
  verdictCount = 0;
  readonly #packets: Packet[] = [];
  readonly #verdictIds: number[] = [];
  readonly #verdicts: Verdict[] = [];

  at(index: number): Packet {
    const packet = this.#packets[index];
    return packet !== undefined && index < this.count ? packet : missing(index, this.count);
  }

  add(packet: Packet): void {
    this.#packets[this.count++] = packet;
  }

  replace(index: number, packet: Packet): void {
    this.#packets[index] = packet;
  }

  /** An id whose pieces meet different fates may get several verdicts, and keep some packets too. */
  judge(id: number, verdict: Verdict): void {
    this.#verdictIds[this.verdictCount] = id;
    this.#verdicts[this.verdictCount++] = verdict;
  }

  verdictIdAt(index: number): number {
    return item(this.#verdictIds, index, this.verdictCount);
  }

  verdictAt(index: number): Verdict {
    return item(this.#verdicts, index, this.verdictCount);
  }

  clear(): void {
    this.count = 0;
    this.verdictCount = 0;
  }

  /** For code off the hot path: it allocates an array. */
  packets(): Packet[] {
    return this.#packets.slice(0, this.count);
  }
}

function item<Item>(items: Item[], index: number, count: number): Item {
  const found = items[index];
  return found !== undefined && index < count ? found : missing(index, count);
}

function missing(index: number, count: number): never {
  throw new RangeError(`no item ${index} in a batch of ${count}`);
}
