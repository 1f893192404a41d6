import type { Meter } from '@underpass/checksum';
import type { Address, Prefix } from '@underpass/codecs';
import { lisp, prefixMatches } from '@underpass/codecs/wire';
import type { AddressSet } from './address-set.ts';
import type { Arena } from './arena.ts';
import type { DropReason } from './drop-reasons.ts';
import type { TransportVerdict } from './offload/checksum.ts';
import type { Plane } from './plane.ts';
import type { SiteSettings } from './settings.ts';

export const MAX_REMOTE_CHECKSUMS = 8;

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

/** What a decapsulator has learned about the packet in hand. It is overwritten by the next. */
export class Arrival {
  declare readonly arena: Arena;
  declare readonly meter: Meter;
  /** An observer reads captures: where an endpoint would drop a packet that can be read, it warns. */
  declare readonly observing: boolean;
  declare site: SiteSettings;

  outer: Outer = new Outer();
  /** Whether an outer checksum covered the payload. */
  hasChecksum = false;
  plane: Plane | undefined;
  instance = 0;
  readonly signals: lisp.Signals = new lisp.Signals();
  /** The source's group, and the destination's. */
  groupPolicy: number | undefined;
  destinationGroup: number | undefined;
  /** Where an iOAM shim lies in the arena. 0 if there is none. */
  ioam = 0;
  /** Whether the packet came as a bare transport segment, and has an IP header made from the outer one. */
  madeIpHeader = false;
  /** Where the checksums left by RCO start, and where their fields are, in rising order of start. */
  readonly remoteStarts: Int32Array = new Int32Array(MAX_REMOTE_CHECKSUMS);
  readonly remoteFields: Int32Array = new Int32Array(MAX_REMOTE_CHECKSUMS);
  remoteCount = 0;
  /** A tunnel delivers a packet whatever this says. It is unset if the checksum was not looked at. */
  innerChecksum: TransportVerdict | undefined;
  /** The first reason for which an endpoint would have dropped the packet that an observer kept. */
  warning: DropReason | undefined;

  constructor(arena: Arena, meter: Meter, site: SiteSettings, observing: boolean) {
    this.arena = arena;
    this.meter = meter;
    this.site = site;
    this.observing = observing;
  }

  /** Forgets all that the tunnel header said. */
  clear(): void {
    this.instance = 0;
    this.signals.flags = 0;
    this.groupPolicy = undefined;
    this.destinationGroup = undefined;
    this.ioam = 0;
    this.madeIpHeader = false;
    this.remoteCount = 0;
    this.innerChecksum = undefined;
  }

  /** Whether to drop the packet for a fault that does not stop it being read. */
  refuses(reason: DropReason): boolean {
    this.warning ??= reason;
    return !this.observing;
  }

  /** Notes a checksum that the sender left by RCO. */
  expectRemote(start: number, field: number): DropReason | undefined {
    if (!this.site.rco && !this.observing) return 'rco-not-offered';
    if (this.remoteCount === MAX_REMOTE_CHECKSUMS) return 'malformed-tunnel';
    this.addRemote(start, field);
    return undefined;
  }

  /** Notes each `start:16 | offset:16` pair in `[at, end)`. Both numbers count from `base`. */
  expectRemotePairs(at: number, end: number, base: number): DropReason | undefined {
    const { view } = this.arena;
    for (let pair = at; pair < end; pair += 4) {
      const refusal = this.expectRemote(base + view.getUint16(pair), base + view.getUint16(pair + 2));
      if (refusal) return refusal;
    }
    return undefined;
  }

  addRemote(start: number, field: number): void {
    const { remoteStarts, remoteFields } = this;
    let index = this.remoteCount++;
    for (; index > 0 && (remoteStarts[index - 1] ?? 0) > start; index--) {
      remoteStarts.copyWithin(index, index - 1, index);
      remoteFields.copyWithin(index, index - 1, index);
    }
    remoteStarts[index] = start;
    remoteFields[index] = field;
  }
}
