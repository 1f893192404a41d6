import { randomInt } from 'node:crypto';
import type { Address } from '@underpass/codecs';

export const MOST_MAC_ADDRESSES = 131_072;
/** IEEE 802.1Q's default, and Linux's. */
export const AGEING_SECONDS = 300;

const FIRST_SLOTS = 256;
/** A slot's words: the VLAN with the address's first 16 bits, its last 32, and when it was seen. */
const Word = { high: 0, low: 1, seenAt: 2, count: 3 } as const;
/** A full table is swept in 64 steps. */
const SLOTS_A_SWEEP = 4096;

export interface LearntAddress<Port> {
  readonly vlan: number;
  readonly address: Address;
  readonly port: Port;
  readonly ageSeconds: number;
}

/**
 * Where each MAC address of each VLAN was last seen. It is a hash table with linear probing, at most half full, so
 * that a lookup allocates nothing. The hash is seeded, so senders cannot choose addresses that collide.
 */
export class MacTable<Port> {
  size = 0;
  /** Frames whose source was not learnt, as the table was full. */
  refused = 0;
  readonly #capacity: number;
  readonly #seed = randomInt(2 ** 31);
  #words = new Int32Array(FIRST_SLOTS * Word.count);
  /** Undefined in a free slot. */
  #ports = new Array<Port | undefined>(FIRST_SLOTS).fill(undefined);
  #seconds = 0;
  #sweptTo = 0;

  constructor(capacity: number = MOST_MAC_ADDRESSES) {
    this.#capacity = capacity;
  }

  /** As for the methods below, the address is at `view[at]`. */
  lookup(vlan: number, view: DataView, at: number): Port | undefined {
    const slot = this.#slotAt(vlan, view, at);
    return this.#ageOf(slot) < AGEING_SECONDS ? this.#ports[slot] : undefined;
  }

  learn(vlan: number, view: DataView, at: number, port: Port): void {
    const slot = this.#slotAt(vlan, view, at);
    const isNew = this.#ports[slot] === undefined;
    if (isNew && this.size === this.#capacity) {
      this.refused++;
      return;
    }
    this.#put(slot, (vlan << 16) | view.getUint16(at), view.getInt32(at + 2), this.#seconds, port);
    if (isNew && ++this.size * 2 > this.#ports.length) this.#grow();
  }

  remove(vlan: number, view: DataView, at: number): void {
    const slot = this.#slotAt(vlan, view, at);
    if (this.#ports[slot] !== undefined) this.#free(slot);
  }

  forget(port: Port): void {
    for (let slot = 0; this.size > 0 && slot < this.#ports.length; slot++) {
      while (this.#ports[slot] === port) this.#free(slot);
    }
  }

  /** Sets the clock, and frees some of what has aged. */
  advance(nowMs: number): void {
    this.#seconds = Math.floor(nowMs / 1000);
    for (let left = Math.min(SLOTS_A_SWEEP, this.#ports.length); this.size > 0 && left > 0; left--) {
      const slot = this.#sweptTo;
      while (this.#ports[slot] !== undefined && this.#ageOf(slot) >= AGEING_SECONDS) this.#free(slot);
      this.#sweptTo = (slot + 1) % this.#ports.length;
    }
  }

  *entries(): Generator<LearntAddress<Port>> {
    for (const [slot, port] of this.#ports.entries()) {
      if (port === undefined) continue;
      const high = this.#word(slot, Word.high);
      const address = Buffer.alloc(6);
      address.writeUInt16BE(high & 0xffff);
      address.writeInt32BE(this.#word(slot, Word.low), 2);
      yield { vlan: high >>> 16, address, port, ageSeconds: this.#ageOf(slot) };
    }
  }

  #word(slot: number, word: number): number {
    return this.#words[slot * Word.count + word] ?? 0;
  }

  #ageOf(slot: number): number {
    return this.#seconds - this.#word(slot, Word.seenAt);
  }

  #put(slot: number, high: number, low: number, seenAt: number, port: Port | undefined): void {
    const at = slot * Word.count;
    this.#words[at + Word.high] = high;
    this.#words[at + Word.low] = low;
    this.#words[at + Word.seenAt] = seenAt;
    this.#ports[slot] = port;
  }

  #home(high: number, low: number): number {
    let hash = Math.imul(low ^ this.#seed, 0x9e3779b1);
    hash = Math.imul(hash ^ (hash >>> 15) ^ high, 0x85ebca6b);
    hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
    return (hash ^ (hash >>> 16)) & (this.#ports.length - 1);
  }

  #slotAt(vlan: number, view: DataView, at: number): number {
    return this.#slotFor((vlan << 16) | view.getUint16(at), view.getInt32(at + 2));
  }

  /** The slot that has the key, or else the one that would get it. */
  #slotFor(high: number, low: number): number {
    let slot = this.#home(high, low);
    while (this.#ports[slot] !== undefined) {
      if (this.#word(slot, Word.low) === low && this.#word(slot, Word.high) === high) break;
      slot = (slot + 1) & (this.#ports.length - 1);
    }
    return slot;
  }

  /** Moves back each later entry that a search would no longer reach. */
  #free(slot: number): void {
    const mask = this.#ports.length - 1;
    let hole = slot;
    for (let next = (slot + 1) & mask; this.#ports[next] !== undefined; next = (next + 1) & mask) {
      const high = this.#word(next, Word.high);
      const low = this.#word(next, Word.low);
      if (((next - this.#home(high, low)) & mask) < ((next - hole) & mask)) continue;
      this.#put(hole, high, low, this.#word(next, Word.seenAt), this.#ports[next]);
      hole = next;
    }
    this.#ports[hole] = undefined;
    this.size--;
  }

  #grow(): void {
    const [words, ports] = [this.#words, this.#ports];
    this.#words = new Int32Array(words.length * 2);
    this.#ports = new Array(ports.length * 2).fill(undefined);
    ports.forEach((port, slot) => {
      if (port === undefined) return;
      const high = words[slot * Word.count + Word.high] ?? 0;
      const low = words[slot * Word.count + Word.low] ?? 0;
      this.#put(this.#slotFor(high, low), high, low, words[slot * Word.count + Word.seenAt] ?? 0, port);
    });
  }
}
