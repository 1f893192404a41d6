// Longest-prefix match within an instance: a path-compressed binary trie for each instance and family.
// Every root is a /0. Below it, a node either holds a value or has two children.

import type { Address, Prefix } from '@underpass/codecs';
import { NO_NODE, TrieNodes } from './prefix-trie-nodes.ts';
import { RecentMatches, UNKNOWN } from './recent-matches.ts';

/** Bits of the address past `length` are ignored. */
export interface InstancePrefix extends Prefix {
  readonly instance: number;
}

class Family<Value> extends TrieNodes<Value> {
  /** Loads the address as the key, and returns the root of its instance. */
  enter(instance: number, bytes: Uint8Array, at: number): number {
    this.load(bytes, at);
    return this.roots.get(instance) ?? NO_NODE;
  }

  match(instance: number, bytes: Uint8Array, at: number): number {
    return this.longestMatch(this.enter(instance, bytes, at), this.bits);
  }

  next(node: number): number {
    return this.child(node, this.side(node));
  }
}

/** Maps IPv4, IPv6 and MAC prefixes to values. Do not change it while iterating over it. */
export class PrefixTrie<Value extends NonNullable<unknown>> {
  readonly #ipv4 = new Family<Value>(4);
  readonly #mac = new Family<Value>(6);
  readonly #ipv6 = new Family<Value>(16);
  readonly #recent = new RecentMatches();
  #size = 0;

  get size(): number {
    return this.#size;
  }

  /** The longest match for the address of 4, 6 or 16 bytes at `bytes[at]`. It allocates nothing. */
  lookup(instance: number, bytes: Uint8Array, at: number, addressLength: number): Value | undefined {
    if (addressLength !== 4) {
      const family = this.#family(addressLength);
      return family.value(family.match(instance, bytes, at));
    }
    const address =
      ((bytes[at] ?? 0) << 24) |
      ((bytes[at + 1] ?? 0) << 16) |
      ((bytes[at + 2] ?? 0) << 8) |
      (bytes[at + 3] ?? 0);
    let node = this.#recent.get(instance, address);
    if (node === UNKNOWN) {
      node = this.#ipv4.match(instance, bytes, at);
      this.#recent.set(instance, address, node);
    }
    return this.#ipv4.value(node);
  }

  /** The value of the longest prefix that is `prefix` or contains it. */
  covering({ instance, address, length }: InstancePrefix): Value | undefined {
    const family = this.#family(address.length);
    return family.value(family.longestMatch(family.enter(instance, address, 0), length));
  }

  /** The value of exactly this prefix. */
  get({ instance, address, length }: InstancePrefix): Value | undefined {
    const family = this.#family(address.length);
    const node = family.longestMatch(family.enter(instance, address, 0), length);
    return family.length(node) === length ? family.value(node) : undefined;
  }

  set({ instance, address, length }: InstancePrefix, value: Value): void {
    const family = this.#family(address.length);
    if (!(length >= 0 && length <= family.bits)) {
      throw new RangeError(`a prefix of this family has 0 to ${family.bits} bits, not ${length}`);
    }
    this.#recent.forget();
    family.makeRoom();
    let node = family.enter(instance, address, 0);
    if (node === NO_NODE) {
      node = family.create(0);
      family.roots.set(instance, node);
    }
    while (family.length(node) < length) node = stepOrGrow(family, node, length);
    if (!family.holdsValue(node)) this.#size++;
    family.setValue(node, value);
  }

  /** Returns whether the prefix was there. */
  delete({ instance, address, length }: InstancePrefix): boolean {
    const family = this.#family(address.length);
    const root = family.enter(instance, address, 0);
    let [grandparent, parent, node] = [NO_NODE, NO_NODE, root];
    while (node !== NO_NODE && family.length(node) < length) {
      [grandparent, parent, node] = [parent, node, family.next(node)];
    }
    if (!family.holdsValue(node) || !family.contains(node, length)) return false;

    this.#recent.forget();
    family.setValue(node, undefined);
    this.#size--;
    bypassIfIdle(family, parent, node);
    bypassIfIdle(family, grandparent, parent);
    if (!family.holdsValue(root) && !hasChildren(family, root)) {
      family.roots.delete(instance);
      family.release(root);
    }
    return true;
  }

  /**
   * The length of the widest prefix around `address` in which every address matches the same entries as it
   * does. Where nothing matches, that is the widest uncovered prefix, which a negative Map-Reply names.
   */
  widestUniformLength(instance: number, address: Address): number {
    const family = this.#family(address.length);
    let node = family.enter(instance, address, 0);
    if (node === NO_NODE) return 0;
    // A wrong turn needs no undoing: every node below it leaves the address at the same bit.
    for (let next = family.next(node); next !== NO_NODE; next = family.next(node)) node = next;
    const shared = family.sharedLength(node);
    return shared < family.length(node) || hasChildren(family, node) ? shared + 1 : shared;
  }

  /** The values of `prefix` and of the prefixes inside it, by address and then by length. */
  within({ instance, address, length }: InstancePrefix): Generator<Value> {
    const family = this.#family(address.length);
    let node = family.enter(instance, address, 0);
    while (node !== NO_NODE && family.length(node) < length) node = family.next(node);
    return valuesUnder(family, family.sharedLength(node) >= length ? node : NO_NODE);
  }

  *values(): Generator<Value> {
    for (const family of [this.#ipv4, this.#ipv6, this.#mac]) {
      for (const root of family.roots.values()) yield* valuesUnder(family, root);
    }
  }

  #family(addressLength: number): Family<Value> {
    if (addressLength === 4) return this.#ipv4;
    if (addressLength === 16) return this.#ipv6;
    if (addressLength === 6) return this.#mac;
    throw new RangeError(`an address has 4, 6 or 16 bytes, not ${addressLength}`);
  }
}

/** The next node on the way from `parent` to the first `length` bits of the key, made if it is missing. */
function stepOrGrow<Value>(family: Family<Value>, parent: number, length: number): number {
  const child = family.next(parent);
  if (child !== NO_NODE && family.contains(child, length)) return child;

  const shared = child === NO_NODE ? length : Math.min(length, family.sharedLength(child));
  const node = family.create(shared);
  if (child !== NO_NODE) family.setChild(node, family.sideOfNode(child, shared), child);
  family.setChild(parent, family.side(parent), node);
  return node;
}

/** Takes out a node on the key's path that neither holds a value nor branches. A root stays. */
function bypassIfIdle<Value>(family: Family<Value>, parent: number, node: number): void {
  if (parent === NO_NODE || family.holdsValue(node)) return;
  const [left, right] = [family.child(node, 0), family.child(node, 1)];
  if (left !== NO_NODE && right !== NO_NODE) return;
  family.setChild(parent, family.side(parent), left === NO_NODE ? right : left);
  family.release(node);
}

function hasChildren<Value>(family: Family<Value>, node: number): boolean {
  return family.child(node, 0) !== NO_NODE || family.child(node, 1) !== NO_NODE;
}

function* valuesUnder<Value>(family: Family<Value>, top: number): Generator<Value> {
  const pending = [top];
  for (let node = pending.pop(); node !== undefined; node = pending.pop()) {
    if (node === NO_NODE) continue;
    const value = family.value(node);
    if (value !== undefined) yield value;
    pending.push(family.child(node, 1), family.child(node, 0));
  }
}
