// The outer IP and UDP headers of a packet that the general code accepted, as a pattern for later packets.
// A packet matches if it differs only in the fields that may differ within one tunnel, and if those are consistent.
// Anything else is left to the general code in `rules/outer-receive.ts`, which says what is wrong with it.

import { fold, pseudoHeaderSum, VALID } from '@underpass/checksum';
import { ipv4, ipv6, Protocol, udp } from '@underpass/codecs/wire';
import type { AddressSet } from '../address-set.ts';
import type { Arrival } from '../arrival.ts';
import type { DropReason } from '../drop-reasons.ts';
import type { Packet } from '../packet.ts';
import { verifySegment } from '../rules/outer-receive.ts';

/** The bits of the first three words that must be the same. The rest are lengths, markings, ids and checksums. */
const IPV4_FIRST = 0xff << 24;
const IPV4_SECOND = ipv4.MORE_FRAGMENTS | ipv4.FRAGMENT_OFFSET;
const IPV4_THIRD = 0xff << 16;
const IPV6_FIRST = 0xf << 28;
const IPV6_SECOND = 0xff << 8;

export const IPV4_LENGTH = ipv4.HEADER_LENGTH + udp.HEADER_LENGTH;
export const IPV6_LENGTH = ipv6.HEADER_LENGTH + udp.HEADER_LENGTH;

const MISMATCH = -1;

const halves = (word: number): number => (word >>> 16) + (word & 0xffff);

export class OuterPattern {
  /** Of the two headers. It is 0 for a datagram from a socket, which has neither. */
  length = 0;
  #first = 0;
  #second = 0;
  #third = 0;
  /** The words of the destination address, and how many of them count. None does if any destination will do. */
  readonly #destination = [0, 0, 0, 0];
  #destinationWords = 0;

  /** Records the `length` bytes of headers that end at `end`. */
  keep(view: DataView, end: number, length: number, anyDestination: boolean): void {
    this.length = length;
    this.#destinationWords = 0;
    if (length === 0) return;
    const start = end - length;
    const isIpv4 = length === IPV4_LENGTH;
    this.#first = view.getInt32(start) & (isIpv4 ? IPV4_FIRST : IPV6_FIRST);
    this.#second = view.getInt32(start + 4) & (isIpv4 ? IPV4_SECOND : IPV6_SECOND);
    this.#third = view.getInt32(start + 8) & IPV4_THIRD;
    const destination = start + (isIpv4 ? ipv4 : ipv6).Field.destination;
    for (let at = destination; !anyDestination && at < end - udp.HEADER_LENGTH; at += 4)
      this.#destination[this.#destinationWords++] = view.getInt32(at);
  }

  /** Whether the headers that end at `end` go to the same address. */
  hasSameDestination(view: DataView, end: number): boolean {
    const words = this.#destination;
    const count = this.#destinationWords;
    const at = end - udp.HEADER_LENGTH - 4 * count;
    for (let index = 0; index < count; index++)
      if (view.getInt32(at + 4 * index) !== words[index]) return false;
    return true;
  }

  /** For a pattern that takes any destination: whether that of the packet is one of these. */
  isToOneOf({ view, start }: Packet, locators: AddressSet): boolean {
    if (this.length === IPV4_LENGTH) return locators.has(view, start + ipv4.Field.destination, 4);
    return locators.has(view, start + ipv6.Field.destination, 6);
  }

  /**
   * Does the work of `readOuter` and `verifyOuter` for a packet to the same address and port, and leaves it at its
   * UDP header. If the packet does not match, it is left unchanged.
   */
  apply(packet: Packet, arrival: Arrival): DropReason | 'mismatch' | undefined {
    const { view, end } = packet;
    const header = packet.start + this.length - udp.HEADER_LENGTH;
    const lengthAndChecksum = view.getInt32(header + udp.Field.length);
    const found = lengthAndChecksum & 0xffff;
    if (lengthAndChecksum >>> 16 !== end - header) return 'mismatch';
    // Over IPv6, it depends on the source whether a packet may go without a checksum.
    if (found === 0 && this.length === IPV6_LENGTH) return 'mismatch';
    const addresses =
      this.length === IPV4_LENGTH ? this.#pullIpv4(packet, arrival) : this.#pullIpv6(packet, arrival);
    if (addresses === MISMATCH) return 'mismatch';

    const { outer } = arrival;
    const ports = view.getInt32(header);
    outer.protocol = Protocol.udp;
    outer.sourcePort = ports >>> 16;
    outer.port = ports & 0xffff;
    arrival.hasChecksum = found !== 0;
    if (found === 0) return undefined;
    arrival.meter.bytes += 2 * outer.addressLength;
    return verifySegment(packet, found, pseudoHeaderSum(addresses, Protocol.udp, end - header), arrival);
  }

  /** Returns the sum of the two addresses, as `#pullIpv6` does. */
  #pullIpv4(packet: Packet, { outer, meter }: Arrival): number {
    const { view, start, end } = packet;
    const first = view.getInt32(start);
    const second = view.getInt32(start + 4);
    const third = view.getInt32(start + 8);
    const source = view.getInt32(start + ipv4.Field.source);
    const destination = view.getInt32(start + ipv4.Field.destination);
    const addresses = halves(source) + halves(destination);
    const isMatch =
      (first & IPV4_FIRST) === this.#first &&
      (second & IPV4_SECOND) === this.#second &&
      (third & IPV4_THIRD) === this.#third &&
      (first & 0xffff) === end - start &&
      fold(halves(first) + halves(second) + halves(third) + addresses) === VALID;
    if (!isMatch) return MISMATCH;
    meter.bytes += ipv4.HEADER_LENGTH;
    outer.version = 4;
    outer.trafficClass = (first >> 16) & 0xff;
    outer.ttl = third >>> 24;
    outer.addressView.setInt32(0, source);
    outer.addressView.setInt32(ipv4.ADDRESS_LENGTH, destination);
    // A sound IPv4 header adds nothing to a complete sum.
    packet.start = start + ipv4.HEADER_LENGTH;
    return addresses;
  }

  #pullIpv6(packet: Packet, { outer, meter }: Arrival): number {
    const { view, start, end } = packet;
    const first = view.getInt32(start);
    const second = view.getInt32(start + 4);
    const isMatch =
      (first & IPV6_FIRST) === this.#first &&
      (second & IPV6_SECOND) === this.#second &&
      second >>> 16 === end - start - ipv6.HEADER_LENGTH;
    if (!isMatch) return MISMATCH;
    outer.version = 6;
    outer.trafficClass = (first >> 20) & 0xff;
    outer.ttl = second & 0xff;
    let addresses = 0;
    for (let offset = 0; offset < 2 * ipv6.ADDRESS_LENGTH; offset += 4) {
      const word = view.getInt32(start + ipv6.Field.source + offset);
      outer.addressView.setInt32(offset, word);
      addresses += halves(word);
    }
    packet.pull(ipv6.HEADER_LENGTH, meter);
    return addresses;
  }
}
