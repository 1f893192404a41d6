import { formatAddress } from '@underpass/codecs';
import { sameAddress } from '@underpass/codecs/wire';
import type { Log } from '@underpass/service-kit';
import type { Rloc } from '@underpass/topology';
import { workingAddresses } from './host-addresses.ts';

const CHECK_EVERY_MS = 1000;

type WatchedRlocs = readonly (Rloc & { readonly down?: boolean })[];

/** Notices when one of the site's own RLOCs leaves the host or loses its link, and when it is back. */
export class LocatorWatch {
  rlocs: WatchedRlocs;
  readonly #log: Log;
  /** By index. An RLOC that no device has ever had is local by a route, and is taken to be up. */
  readonly #seen = new Set<number>();
  #checkedAt = performance.now();

  constructor(rlocs: WatchedRlocs, log: Log) {
    this.rlocs = rlocs;
    this.#log = log;
    this.#read();
  }

  /** Returns whether the state of any RLOC has changed. */
  check(now: number): boolean {
    // With one RLOC there is none to move to.
    if (this.rlocs.length < 2 || now - this.#checkedAt < CHECK_EVERY_MS) return false;
    this.#checkedAt = now;
    const rlocs = this.#read();
    const changed = rlocs.filter(({ down }, index) => down !== Boolean(this.rlocs[index]?.down));
    for (const { address, down } of changed)
      this.#log.warn(
        `the RLOC ${formatAddress(address)} is ${down ? 'down: its address has left this host, or its link has no carrier' : 'up again'}`,
      );
    this.rlocs = rlocs;
    return changed.length > 0;
  }

  #read(): WatchedRlocs {
    const working = workingAddresses();
    return this.rlocs.map((rloc, index) => {
      const works = working.some((address) => sameAddress(address, rloc.bind ?? rloc.address));
      if (works) this.#seen.add(index);
      return { ...rloc, down: !works && this.#seen.has(index) };
    });
  }
}
