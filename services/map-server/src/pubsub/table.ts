import { type InstancePrefix, PrefixTrie } from '@underpass/mapping';
import type { Mirror } from '../store/bucket.ts';
import { SUBSCRIPTION_KEYS } from '../store/keys.ts';
import { decodeSubscription, type Subscription } from './format.ts';

export interface StoredSubscription extends Subscription {
  readonly key: string;
  readonly revision: number;
}

/** The bucket's subscriptions, in memory. */
export class SubscriptionTable implements Mirror {
  readonly keyPrefix = SUBSCRIPTION_KEYS;
  readonly #byKey = new Map<string, StoredSubscription>();
  readonly #byPrefix = new PrefixTrie<Set<StoredSubscription>>();
  /** No subscription expires before this. */
  #earliest = Number.POSITIVE_INFINITY;
  #unconfirmed = new Set<string>();

  get size(): number {
    return this.#byKey.size;
  }

  get(key: string): StoredSubscription | undefined {
    return this.#byKey.get(key);
  }

  /** The subscriptions to `prefix`, to what contains it and to what lies inside it. */
  overlapping(prefix: InstancePrefix): StoredSubscription[] {
    if (this.size === 0) return [];
    const groups = [...this.#byPrefix.within(prefix)];
    for (let length = 0; length < prefix.length; length++) {
      const group = this.#byPrefix.get({ instance: prefix.instance, address: prefix.address, length });
      if (group) groups.push(group);
    }
    return groups.flatMap((group) => [...group]);
  }

  put(key: string, value: Uint8Array, revision: number): void {
    const subscription = { ...decodeSubscription(key, value), key, revision };
    const { prefix } = subscription;
    this.remove(key);
    this.#byKey.set(key, subscription);
    this.#byPrefix.set(
      prefix,
      (this.#byPrefix.get(prefix) ?? new Set<StoredSubscription>()).add(subscription),
    );
    this.#earliest = Math.min(this.#earliest, subscription.expiresAt);
  }

  remove(key: string): void {
    const subscription = this.#byKey.get(key);
    if (subscription === undefined) return;
    this.#byKey.delete(key);
    this.#unconfirmed.delete(key);
    const group = this.#byPrefix.get(subscription.prefix);
    if (group?.delete(subscription) && group.size === 0) this.#byPrefix.delete(subscription.prefix);
  }

  beginReload(): void {
    this.#unconfirmed = new Set(this.#byKey.keys());
  }

  endReload(): void {
    for (const key of this.#unconfirmed) this.remove(key);
  }

  /** Drops and returns the subscriptions whose time has come. */
  takeExpired(nowSeconds: number): StoredSubscription[] {
    if (nowSeconds < this.#earliest) return [];
    const expired: StoredSubscription[] = [];
    this.#earliest = Number.POSITIVE_INFINITY;
    for (const subscription of this.#byKey.values()) {
      if (subscription.expiresAt <= nowSeconds) expired.push(subscription);
      else this.#earliest = Math.min(this.#earliest, subscription.expiresAt);
    }
    for (const { key } of expired) this.remove(key);
    return expired;
  }
}
