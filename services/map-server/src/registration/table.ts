import { FormatError } from '@underpass/codecs';
import type { EidPrefix, MappingRecord } from '@underpass/codecs/lisp-control';
import { type InstancePrefix, PrefixTrie } from '@underpass/mapping';
import type { SiteDirectory } from '../sites.ts';
import type { Mirror } from '../store/bucket.ts';
import { prefixOfKey, REGISTRATION_KEYS, registrationKey } from '../store/keys.ts';
import { MOST_VALUE_BYTES, Slab, type Slot } from '../store/slab.ts';
import { decodeRegistration, type Registration, recordOf } from './format.ts';
import { standingOf } from './standing.ts';

/** A registration that has left memory, and has yet to leave the bucket. */
export interface Dropped {
  readonly key: string;
  readonly revision: number;
  readonly wasServed: boolean;
}

const STAMPS = 0x10000;

/** The bucket's registrations, in memory and still in their stored form. */
export class RegistrationTable implements Mirror {
  readonly keyPrefix = REGISTRATION_KEYS;
  readonly #sites: SiteDirectory;
  readonly #slab = new Slab();
  readonly #served = new PrefixTrie<Slot>();
  /** Withdrawals, and registrations that lie outside every site of the present topology. */
  readonly #dormant = new PrefixTrie<Slot>();
  /** Each slot is stamped with the reading of the bucket that last showed it. */
  #reload = 0;
  #isStarting = true;
  readonly #unsupported: Dropped[] = [];
  /** Prefixes that a change took out of `eids`. Each carries traffic until its site registers a wider one. */
  #dated: EidPrefix[] = [];

  constructor(sites: SiteDirectory) {
    this.#sites = sites;
  }

  get served(): Omit<PrefixTrie<Slot>, 'set' | 'delete'> {
    return this.#served;
  }

  get size(): number {
    return this.#served.size + this.#dormant.size;
  }

  get bytes(): number {
    return this.#slab.bytes;
  }

  /** The stored value, good until the table next changes. */
  valueAt(slot: Slot): Uint8Array {
    return this.#slab.value(slot);
  }

  recordAt(slot: Slot): MappingRecord {
    return recordOf(this.#slab.value(slot));
  }

  /** What is stored for exactly this prefix, whether or not it is served. */
  stored(prefix: InstancePrefix): Registration | undefined {
    const slot = this.#slotOf(prefix);
    return slot === undefined ? undefined : decodeRegistration(this.#slab.value(slot));
  }

  put(_key: string, value: Uint8Array, revision: number): void {
    if (value.length > MOST_VALUE_BYTES) throw new FormatError(`it is over ${MOST_VALUE_BYTES} bytes long`);
    const registration = decodeRegistration(value);
    const { record, expiresAt } = registration;
    this.#drop(record.eid);
    const slot = this.#slab.add(value, revision, expiresAt);
    this.#slab.setStamp(slot, this.#reload);
    this.#file(slot, record);
    if (this.#isStarting && standingOf(registration, this.#sites) !== 'good')
      this.#unsupported.push(this.#take(slot));
  }

  remove(key: string): void {
    this.#drop(prefixOfKey(key));
  }

  beginReload(): void {
    this.#reload = (this.#reload + 1) % STAMPS;
  }

  endReload(): void {
    this.#isStarting = false;
    for (const slot of this.#slab.all()) {
      if (this.#slab.stamp(slot) !== this.#reload) this.#drop(this.recordAt(slot).eid);
    }
  }

  /** Judges every registration again, after the sites have changed. Returns those that flipped. */
  refile(): EidPrefix[] {
    const changed: EidPrefix[] = [];
    this.#dated = [];
    for (const slot of this.#slab.all()) {
      const registration = decodeRegistration(this.#slab.value(slot));
      const { record } = registration;
      const standing = standingOf(registration, this.#sites);
      if (standing === 'void') {
        this.#unsupported.push(this.#take(slot));
        continue;
      }
      if (standing === 'dated') this.#dated.push(record.eid);
      const wasServed = this.#isServed(record.eid);
      this.#unfile(record.eid);
      this.#file(slot, record);
      if (this.#isServed(record.eid) !== wasServed) changed.push(record.eid);
    }
    return changed;
  }

  /** Drops and returns the registrations whose time has come. */
  takeExpired(nowSeconds: number): Dropped[] {
    return Array.from(this.#slab.due(nowSeconds), (slot) => this.#take(slot));
  }

  /** The same for those that the topology no longer supports. */
  takeUnsupported(): Dropped[] {
    this.#dated = this.#dated.filter((eid) => {
      const slot = this.#served.get(eid);
      const claim = this.#sites.claims.covering(eid);
      if (slot === undefined || !claim || claim.prefix.length === eid.length) return false;
      if (!this.#isServed(claim.prefix)) return true;
      this.#unsupported.push(this.#take(slot));
      return false;
    });
    return this.#unsupported.splice(0);
  }

  #take(slot: Slot): Dropped {
    const { eid } = this.recordAt(slot);
    const dropped = {
      key: registrationKey(eid),
      revision: this.#slab.revision(slot),
      wasServed: this.#isServed(eid),
    };
    this.#drop(eid);
    return dropped;
  }

  #isServed(prefix: InstancePrefix): boolean {
    return this.#served.get(prefix) !== undefined;
  }

  #slotOf(prefix: InstancePrefix): Slot | undefined {
    return this.#served.get(prefix) ?? this.#dormant.get(prefix);
  }

  #file(slot: Slot, { eid, ttlMinutes }: MappingRecord): void {
    const isServed = ttlMinutes > 0 && this.#sites.ownerOf(eid) !== undefined;
    (isServed ? this.#served : this.#dormant).set(eid, slot);
  }

  #unfile(prefix: InstancePrefix): void {
    if (!this.#served.delete(prefix)) this.#dormant.delete(prefix);
  }

  #drop(prefix: InstancePrefix): void {
    const slot = this.#slotOf(prefix);
    if (slot === undefined) return;
    this.#unfile(prefix);
    this.#slab.free(slot);
  }
}
