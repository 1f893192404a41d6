import type { EidPrefix } from '@underpass/codecs/lisp-control';
import { nowSeconds } from './clock.ts';
import type { SubscriptionTable } from './pubsub/table.ts';
import type { RegistrationTable } from './registration/table.ts';
import type { Bucket } from './store/bucket.ts';
import { prefixOfKey } from './store/keys.ts';

export interface ExpiryParts {
  readonly table: RegistrationTable;
  readonly subscriptions: SubscriptionTable;
  readonly bucket: Bucket;
  readonly timeoutSeconds: number;
  readonly onChange: (prefix: EidPrefix) => void;
}

const SWEEP_MS = 500;
const MOST_REMOVALS_AT_ONCE = 64;

/**
 * Each server drops what has expired by its own clock, and tries to remove it from the bucket; the one that
 * succeeds tells the subscribers. While the store is away no router can refresh, so nothing expires then, nor
 * until they have had time to.
 */
export class Expiry {
  expired = 0;
  readonly #parts: ExpiryParts;
  readonly #removals: (() => Promise<unknown>)[] = [];
  #removing = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(parts: ExpiryParts) {
    this.#parts = parts;
  }

  /** What expired while no server ran is gone when this returns. */
  start(): void {
    this.#sweep();
    this.#timer = setInterval(() => this.#sweep(), SWEEP_MS);
  }

  close(): void {
    clearInterval(this.#timer);
    this.#removals.length = 0;
  }

  #sweep(): void {
    const { table, subscriptions, bucket, timeoutSeconds, onChange } = this.#parts;
    const now = nowSeconds();
    if (bucket.problem !== undefined || now < bucket.recoveredAt + timeoutSeconds) return;

    for (const { key, revision, wasServed } of table.takeExpired(now)) {
      this.#removals.push(async () => {
        if (!(await bucket.remove(key, revision)) || !wasServed) return;
        this.expired++;
        onChange(prefixOfKey(key));
      });
    }
    for (const { key, revision } of subscriptions.takeExpired(now))
      this.#removals.push(() => bucket.remove(key, revision));
    for (let idle = Math.min(MOST_REMOVALS_AT_ONCE - this.#removing, this.#removals.length); idle > 0; idle--)
      void this.#remove();
  }

  /** Stops at a failure, which the bucket counts, and leaves the removal for a later sweep. */
  async #remove(): Promise<void> {
    this.#removing++;
    for (let removal = this.#removals.pop(); removal; removal = this.#removals.pop()) {
      try {
        await removal();
      } catch {
        this.#removals.push(removal);
        break;
      }
    }
    this.#removing--;
  }
}
