import type { SiteSettings } from '@underpass/dataplane';

/** Longer than the longest delay of a link, plus the second that senders take to renegotiate. */
const GRACE_MS = 15_000;
const MOST_REMEMBERED = 64;

interface Former {
  readonly settings: SiteSettings;
  readonly until: number;
}

function widen(current: SiteSettings, former: SiteSettings): SiteSettings {
  return {
    ...current,
    planes: [...new Set([...current.planes, ...former.planes])],
    formerPorts: [...(current.formerPorts ?? []), former.ports],
    rco: current.rco || former.rco,
    rlocs: [...current.rlocs, ...former.rlocs],
    compactPrefix: current.compactPrefix ?? former.compactPrefix,
    compact2Prefix: current.compact2Prefix ?? former.compact2Prefix,
  };
}

/** What a site accepts: what it offers, and for a while the planes, ports, RCO and locators that it used to offer. */
export class Grace {
  accepted: SiteSettings;
  #current: SiteSettings;
  /** The newest comes first. */
  #former: Former[] = [];

  constructor(settings: SiteSettings) {
    this.#current = settings;
    this.accepted = settings;
  }

  replace(settings: SiteSettings, now: number): void {
    this.#former = [{ settings: this.#current, until: now + GRACE_MS }, ...this.#former].slice(
      0,
      MOST_REMEMBERED,
    );
    this.#current = settings;
    this.#combine();
  }

  /** Returns whether `accepted` has changed. */
  tick(now: number): boolean {
    if (now < (this.#former.at(-1)?.until ?? now + 1)) return false;
    this.#former = this.#former.filter(({ until }) => now < until);
    this.#combine();
    return true;
  }

  #combine(): void {
    this.accepted = this.#former.map(({ settings }) => settings).reduce(widen, this.#current);
  }
}
