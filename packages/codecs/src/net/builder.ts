// Builds the packets that Underpass itself sends: generated traffic, probes and control messages.

import { finish, finishUdp, plainSum, pseudoHeaderSum } from '@underpass/checksum';
import type { Address } from './address.ts';
import * as ethernet from './ethernet.ts';
import * as icmp from './icmp.ts';
import * as ip from './ip.ts';
import * as ipv4 from './ipv4.ts';
import * as ipv6 from './ipv6.ts';
import { EtherType, Protocol } from './numbers.ts';
import * as tcp from './tcp.ts';
import * as transport from './transport.ts';
import * as udp from './udp.ts';

/** Two addresses of one family. */
export interface Ends {
  readonly source: Address;
  readonly destination: Address;
}

export interface Markings {
  readonly trafficClass?: number | undefined;
  readonly ttl?: number | undefined;
}

/** What the IP headers of a series of packets have in common. */
export interface IpFields extends Ends, Markings {
  /** TCP, UDP, ICMP and ICMPv6 get a header and a checksum. Any other protocol follows IP as it is given. */
  readonly protocol: number;
}

/** What may differ from one packet to the next. UDP takes its ports from TCP's fields. */
export interface PacketFields extends tcp.Header {
  /** Giving an IPv4 packet an identification also clears its DF bit, so that it may be fragmented. */
  readonly identification?: number | undefined;
  /** The ICMP type. The default is an echo request. */
  readonly type?: number | undefined;
  readonly code?: number | undefined;
  /** The 32 bits after ICMP's checksum. An echo has its identifier and sequence number there. */
  readonly rest?: number | undefined;
}

export interface PacketSpec extends IpFields, PacketFields {
  readonly payload?: Uint8Array | undefined;
  /**
   * `final`, the default, is the right checksum. `seed` leaves the sum of the pseudo-header in the field, as a
   * host does when it offloads the checksum. `none` leaves the field zero.
   */
  readonly checksum?: 'final' | 'seed' | 'none' | undefined;
}

const HEADER_LENGTHS: Readonly<Record<number, number>> = {
  [Protocol.tcp]: tcp.HEADER_LENGTH,
  [Protocol.udp]: udp.HEADER_LENGTH,
  [Protocol.icmp]: icmp.HEADER_LENGTH,
  [Protocol.icmpv6]: icmp.HEADER_LENGTH,
};

/** Writes headers in place, without allocating. For a single packet, `buildPacket` is simpler. */
export class PacketBuilder {
  readonly header: Readonly<ip.Header>;
  readonly kind: 'ipv4' | 'ipv6';
  /** The source address and then the destination, as 32-bit words. */
  readonly addressWords: Int32Array;
  readonly addressSum: number;
  /** Where the transport header starts, counted from the IP header. */
  readonly ipLength: number;
  /** Where the payload starts. */
  readonly headersLength: number;
  /** Where the checksum lies in the transport header, or 0 if the protocol gets no header. */
  readonly checksumOffset: number;

  constructor({ source, destination, protocol, trafficClass = 0, ttl = ip.DEFAULT_TTL }: IpFields) {
    if (source.length !== destination.length || (source.length !== 4 && source.length !== 16))
      throw new RangeError('the two addresses of a packet must both be IPv4 or both be IPv6');
    const version = source.length === 4 ? 4 : 6;
    const addresses = new DataView(Uint8Array.of(...source, ...destination).buffer);
    this.header = { version, protocol, trafficClass, ttl };
    this.kind = version === 4 ? 'ipv4' : 'ipv6';
    this.addressWords = new Int32Array(source.length / 2).map((_, index) => addresses.getInt32(4 * index));
    this.addressSum = plainSum(addresses, 0, addresses.byteLength);
    this.ipLength = ip.headerLength(version);
    this.headersLength = this.ipLength + (HEADER_LENGTHS[protocol] ?? 0);
    this.checksumOffset =
      protocol === Protocol.icmp ? icmp.Field.checksum : transport.checksumOffset(protocol);
  }

  /** Writes the headers of the packet in `[start, end)`, and leaves the seed in the checksum field. */
  write(view: DataView, start: number, end: number, fields: PacketFields): void {
    const { version, protocol } = this.header;
    const at = start + this.ipLength;
    this.writeIp(view, start, end);
    if (fields.identification !== undefined && version === 4) {
      ipv4.setWord(view, start, ipv4.Field.fragment, 0);
      ipv4.setWord(view, start, ipv4.Field.identification, fields.identification);
    }
    if (this.checksumOffset === 0) return;
    if (protocol === Protocol.udp)
      udp.write(view, at, fields.sourcePort ?? 0, fields.destinationPort ?? 0, end - at);
    else if (protocol === Protocol.tcp) tcp.write(view, at, fields);
    else writeIcmp(view, at, version, fields);
    // ICMP over IPv4 has no pseudo-header.
    const seed = protocol === Protocol.icmp ? 0 : pseudoHeaderSum(this.addressSum, protocol, end - at);
    view.setUint16(at + this.checksumOffset, seed);
  }

  /** Writes only the IP header of the packet in `[start, end)`. */
  writeIp(view: DataView, start: number, end: number): void {
    const { header, addressWords } = this;
    const source = start + ip.addressesField(header.version);
    for (let index = 0; index < addressWords.length; index++)
      view.setInt32(source + 4 * index, addressWords[index] ?? 0);
    ip.write(view, start, header, end - start);
  }

  /** Turns the seed that `write` left into the checksum. Call it once the payload is in place. */
  seal(view: DataView, start: number, end: number): void {
    if (this.checksumOffset === 0) return;
    const at = start + this.ipLength;
    const complete = this.header.protocol === Protocol.udp ? finishUdp : finish;
    view.setUint16(at + this.checksumOffset, complete(plainSum(view, at, end)));
  }
}

export function buildPacket(spec: PacketSpec): Buffer {
  const { payload = new Uint8Array(0), checksum = 'final' } = spec;
  const builder = new PacketBuilder(spec);
  const bytes = Buffer.concat([Buffer.alloc(builder.headersLength), payload]);
  const view = viewOf(bytes);
  builder.write(view, 0, bytes.length, spec);
  if (checksum === 'final') builder.seal(view, 0, bytes.length);
  if (checksum === 'none' && builder.checksumOffset > 0)
    view.setUint16(builder.ipLength + builder.checksumOffset, 0);
  return bytes;
}

/** Puts an IP header before `payload`, which holds its own transport header and is not changed. */
export function ipPacket(ends: Ends, protocol: number, payload: Uint8Array, markings: Markings = {}): Buffer {
  const { trafficClass, ttl } = markings;
  const builder = new PacketBuilder({ ...ends, protocol, trafficClass, ttl });
  const bytes = Buffer.concat([Buffer.alloc(builder.ipLength), payload]);
  builder.writeIp(viewOf(bytes), 0, bytes.length);
  return bytes;
}

/** `ends` are MAC addresses. If no EtherType is given, the payload is taken to be an IP packet. */
export function ethernetFrame(
  { source, destination }: Ends,
  payload: Uint8Array,
  etherType?: number,
): Buffer {
  const frame = Buffer.concat([destination, source, Buffer.alloc(2), payload]);
  const type = etherType ?? (ip.isIpv4(viewOf(payload), 0) ? EtherType.ipv4 : EtherType.ipv6);
  frame.writeUInt16BE(type, ethernet.Field.type);
  return frame;
}

/** Cuts a packet that was built here into fragments. Each carries `size` bytes, which must be a multiple of 8. */
export function fragmentsOf(packet: Buffer, size: number, identification: number): Buffer[] {
  const version = packet.readUInt8() >> 4;
  const header = packet.subarray(0, ip.headerLength(version));
  const payload = packet.subarray(header.length);
  const extension = Buffer.alloc(version === 4 ? 0 : ipv6.MIN_EXTENSION_LENGTH);
  return Array.from({ length: Math.ceil(payload.length / size) }, (_, index) => {
    const offset = index * size;
    const more = offset + size < payload.length;
    const fragment = Buffer.concat([header, extension, payload.subarray(offset, offset + size)]);
    const view = viewOf(fragment);
    if (version === 4) {
      ipv4.setWord(view, 0, ipv4.Field.identification, identification & 0xffff);
      ipv4.setWord(view, 0, ipv4.Field.fragment, (more ? ipv4.MORE_FRAGMENTS : 0) | (offset >> 3));
    } else {
      view.setUint8(header.length, view.getUint8(ipv6.Field.nextHeader));
      view.setUint8(ipv6.Field.nextHeader, Protocol.fragment);
      view.setUint16(header.length + ipv6.ExtensionField.fragment, (more ? ipv6.MORE_FRAGMENTS : 0) | offset);
      view.setUint32(header.length + ipv6.ExtensionField.identification, identification);
    }
    ip.setLength(view, 0, fragment.length);
    return fragment;
  });
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

function writeIcmp(view: DataView, at: number, version: number, fields: PacketFields): void {
  view.setUint8(at + icmp.Field.type, fields.type ?? (version === 4 ? icmp.Type : icmp.TypeV6).echoRequest);
  view.setUint8(at + icmp.Field.code, fields.code ?? 0);
  view.setUint32(at + icmp.Field.rest, fields.rest ?? 0);
}
