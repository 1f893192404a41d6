import type { Meter } from '@underpass/checksum';
import type { Address, Prefix } from '@underpass/codecs';
import { Header, type Plane, prefixMatches } from '@underpass/codecs/wire';
import type { AddressSet } from './address-set.ts';
import type { Arena } from './arena.ts';
import type { DropReason } from './drop-reasons.ts';
import type { TransportVerdict } from './offload/checksum.ts';
import type { SiteSettings } from './settings.ts';

/** What the outer IP and transport headers said. */
export class Outer {
  version = 4;
  /** The source address, and straight after it the destination. */
  readonly addresses: Uint8Array = new Uint8Array(32);
  readonly addressView: DataView = new DataView(this.addresses.buffer);
  trafficClass = 0;
  ttl = 255;
  protocol = 0;
  sourcePort = 0;
  port = 0;

  get addressLength(): number {
    return this.version === 4 ? 4 : 16;
  }

  setAddresses(source: Address, destination: Address): void {
    this.version = source.length === 4 ? 4 : 6;
    this.addresses.set(source);
    this.addresses.set(destination, source.length);
  }

  copy(): Outer {
    const { version, trafficClass, ttl, protocol, sourcePort, port } = this;
    const copy = Object.assign(new Outer(), { version, trafficClass, ttl, protocol, sourcePort, port });
    copy.addresses.set(this.addresses);
    return copy;
  }

  /** Tells conversations apart by their addresses and ports. */
  key(): string {
    const addresses = String.fromCharCode(...this.addresses.subarray(0, this.addressLength * 2));
    return addresses + String.fromCharCode(this.sourcePort, this.port);
  }

  isFrom(candidates: readonly Address[]): boolean {
    return this.#isAmong(candidates, 0);
  }

  isTo(candidates: readonly Address[]): boolean {
    return this.#isAmong(candidates, this.addressLength);
  }

  isToOneOf(addresses: AddressSet): boolean {
    return addresses.has(this.addressView, this.addressLength, this.version);
  }

  isToPrefix(prefix: Prefix | undefined): boolean {
    return (
      prefix?.address.length === this.addressLength &&
      prefixMatches(prefix, this.addresses, this.addressLength)
    );
  }

  #isAmong(candidates: readonly Address[], at: number): boolean {
    const length = this.addressLength;
    for (const candidate of candidates) {
      if (candidate.length !== length) continue;
      let index = 0;
      while (index < length && candidate[index] === this.addresses[at + index]) index++;
      if (index === length) return true;
    }
    return false;
  }
}

/** What a decapsulator has learned about the packet in hand: its tunnel header, and more. The next packet overwrites it. */
export class Arrival extends Header {
  declare readonly arena: Arena;
  declare readonly meter: Meter;
  /** An observer reads captures: where an endpoint would drop a packet that can be read, it warns. */
  declare readonly observing: boolean;
  declare site: SiteSettings;

  outer: Outer = new Outer();
  /** Whether an outer checksum covered the payload. */
  hasChecksum = false;
  plane: Plane | undefined;
  /** Whether the packet came as a bare transport segment, and has an IP header made from the outer one. */
  madeIpHeader = false;
  /** A tunnel delivers a packet whatever this says. It is unset if the checksum was not looked at. */
  innerChecksum: TransportVerdict | undefined;
  /** The first reason for which an endpoint would have dropped the packet that an observer kept. */
  warning: DropReason | undefined;

  constructor(arena: Arena, meter: Meter, site: SiteSettings, observing: boolean) {
    super();
    this.arena = arena;
    this.meter = meter;
    this.site = site;
    this.observing = observing;
  }

  /** Whether the same header bytes would mean the same on another packet, and the plane did no more than pull them. */
  get isRepeatable(): boolean {
    return !this.dependsOnPayload && this.ioam === 0 && !this.madeIpHeader;
  }

  override clear(): void {
    super.clear();
    this.madeIpHeader = false;
    this.innerChecksum = undefined;
  }

  /** Follows a payload that has moved by `distance` bytes. */
  moveRemotes(distance: number): void {
    for (let index = 0; index < this.remoteCount; index++) {
      this.remoteStarts[index] = (this.remoteStarts[index] ?? 0) + distance;
      this.remoteFields[index] = (this.remoteFields[index] ?? 0) + distance;
    }
  }

  /** Whether to drop the packet for a fault that does not stop it being read. */
  refuses(reason: DropReason): boolean {
    this.warning ??= reason;
    return !this.observing;
  }
}
