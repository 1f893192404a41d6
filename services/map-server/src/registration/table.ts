import type { EidPrefix } from '@underpass/codecs/lisp-control';
import { type InstancePrefix, PrefixTrie } from '@underpass/mapping';
import type { SiteDirectory } from '../sites.ts';
import type { Mirror } from '../store/bucket.ts';
import { Deadlines } from '../store/deadlines.ts';
import { prefixOfKey, REGISTRATION_KEYS } from '../store/keys.ts';
import { expiryOf, type PackedRegistration, pack, type Registration, recordOf, unpack } from './format.ts';

export interface Entry {
  readonly packed: PackedRegistration;
  readonly revision: number;
  /** The reading of the bucket that last showed it. */
  reload: number;
}

/** The bucket's registrations, in memory. */
export class RegistrationTable implements Mirror {
  readonly keyPrefix = REGISTRATION_KEYS;
  readonly #sites: SiteDirectory;
  readonly #served = new PrefixTrie<Entry>();
  /** Withdrawals, and registrations that lie outside every site of the present topology. */
  readonly #dormant = new PrefixTrie<Entry>();
  readonly #deadlines = new Deadlines<Entry>();
  #reload = 0;
  #bytes = 0;

  constructor(sites: SiteDirectory) {
    this.#sites = sites;
  }

  get served(): Omit<PrefixTrie<Entry>, 'set' | 'delete'> {
    return this.#served;
  }

  get size(): number {
    return this.#served.size + this.#dormant.size;
  }

  get bytes(): number {
    return this.#bytes;
  }

  /** What is stored for exactly this prefix, whether or not it is served. */
  stored(prefix: InstancePrefix): Registration | undefined {
    const entry = this.#entry(prefix);
    return entry && unpack(entry.packed);
  }

  put(_key: string, value: Uint8Array, revision: number): void {
    const packed = pack(value);
    const { eid, ttlMinutes } = unpack(packed).record;
    const previous = this.#entry(eid);
    if (previous?.revision === revision && previous.packed === packed) previous.reload = this.#reload;
    else this.#file({ packed, revision, reload: this.#reload }, eid, ttlMinutes);
  }

  remove(key: string): void {
    this.#drop(prefixOfKey(key));
  }

  beginReload(): void {
    this.#reload++;
  }

  endReload(): void {
    const gone: Entry[] = [];
    for (const entry of this.#deadlines.all()) if (entry.reload !== this.#reload) gone.push(entry);
    for (const { packed } of gone) this.#drop(recordOf(packed).eid);
  }

  /** Judges every entry again, after the sites' prefixes have changed. */
  refile(): void {
    for (const entry of [...this.#deadlines.all()]) {
      const { eid, ttlMinutes } = recordOf(entry.packed);
      this.#file(entry, eid, ttlMinutes);
    }
  }

  /** Drops and returns the entries whose time has come. */
  takeExpired(nowSeconds: number): Entry[] {
    const expired = this.#deadlines.due(nowSeconds);
    for (const { packed } of expired) this.#drop(recordOf(packed).eid);
    return expired;
  }

  #entry(prefix: InstancePrefix): Entry | undefined {
    return this.#served.get(prefix) ?? this.#dormant.get(prefix);
  }

  #file(entry: Entry, eid: EidPrefix, ttlMinutes: number): void {
    this.#drop(eid);
    const isServed = ttlMinutes > 0 && this.#sites.ownerOf(eid) !== undefined;
    (isServed ? this.#served : this.#dormant).set(eid, entry);
    this.#deadlines.add(entry, expiryOf(entry.packed));
    this.#bytes += entry.packed.length;
  }

  #drop(prefix: InstancePrefix): void {
    const entry = this.#entry(prefix);
    if (entry === undefined) return;
    if (!this.#served.delete(prefix)) this.#dormant.delete(prefix);
    this.#deadlines.delete(entry, expiryOf(entry.packed));
    this.#bytes -= entry.packed.length;
  }
}
