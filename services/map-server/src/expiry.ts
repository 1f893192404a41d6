import type { EidPrefix } from '@underpass/codecs/lisp-control';
import type { Log } from '@underpass/service-kit';
import { nowSeconds } from './clock.ts';
import type { SubscriptionTable } from './pubsub/table.ts';
import type { Dropped, RegistrationTable } from './registration/table.ts';
import type { SiteDirectory } from './sites.ts';
import type { Bucket } from './store/bucket.ts';
import { prefixOfKey } from './store/keys.ts';

export interface ExpiryParts {
  readonly table: RegistrationTable;
  readonly subscriptions: SubscriptionTable;
  readonly bucket: Bucket;
  readonly sites: SiteDirectory;
  readonly log: Log;
  readonly onChange: (prefix: EidPrefix) => void;
}

const SWEEP_MS = 500;
const MOST_REMOVALS_AT_ONCE = 64;

/**
 * Each server drops what has expired by its own clock, or what its topology no longer supports, and tries to
 * remove it from the bucket; the one that succeeds tells the subscribers. While the store is away no router can
 * refresh, so nothing expires then, nor until they have had time to.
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
    this.sweep();
    this.#timer = setInterval(() => this.sweep(), SWEEP_MS);
  }

  close(): void {
    clearInterval(this.#timer);
    this.#removals.length = 0;
  }

  sweep(): void {
    const { table, subscriptions, bucket, sites, log } = this.#parts;
    const now = nowSeconds();
    if (bucket.problem !== undefined) return;

    const unsupported = table.takeUnsupported();
    if (unsupported.length > 0)
      log.info(`withdrawing registrations that the topology no longer supports: ${unsupported.length}`);
    for (const dropped of unsupported) this.#removals.push(() => this.#withdraw(dropped));
    if (now >= bucket.recoveredAt + sites.settings.registrationTimeout) {
      for (const dropped of table.takeExpired(now))
        this.#removals.push(async () => (await this.#withdraw(dropped)) && this.expired++);
      for (const { key, revision } of subscriptions.takeExpired(now))
        this.#removals.push(() => bucket.remove(key, revision));
    }
    for (let idle = Math.min(MOST_REMOVALS_AT_ONCE - this.#removing, this.#removals.length); idle > 0; idle--)
      void this.#remove();
  }

  /** Returns whether it fell to this server to tell the subscribers. */
  async #withdraw({ key, revision, wasServed }: Dropped): Promise<boolean> {
    if (!(await this.#parts.bucket.remove(key, revision)) || !wasServed) return false;
    this.#parts.onChange(prefixOfKey(key));
    return true;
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
