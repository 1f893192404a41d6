import { add, subtract, update } from '@underpass/checksum';
import {
  gue,
  ip as ipHeader,
  locateGuePayload,
  PLANE_TABLE,
  Protocol,
  transport,
  udp,
} from '@underpass/codecs/wire';
import type { Arrival } from '../../arrival.ts';
import type { DropReason } from '../../drop-reasons.ts';
import type { Packet } from '../../packet.ts';
import { type Pieces, pullHeader, readHeader } from '../entry.ts';
import { authenticate, checksumOf, crcOf, isProtected, type Message, sumOfAddresses } from './security.ts';
import { transformOfType } from './transform.ts';

/** Scratch space, used within one call. */
const layout = new gue.Layout();

/** Reads either variant, in either dialect. */
export function pullGue(packet: Packet, arrival: Arrival, pieces: Pieces): DropReason | 'held' | undefined {
  const { view, start: at } = packet;
  const fault = readHeader(PLANE_TABLE.gue, packet, arrival);
  if (fault) return fault;
  packet.pull(arrival.length, arrival.meter);
  if (arrival.dependsOnPayload || isProtected(arrival.site.gue)) {
    // Variant 1 has no header to hold a cookie or an HMAC.
    if (arrival.length === 0) return 'gue-authentication';
    layout.parse(view, at, packet.end);
    const refusal = unprotect(messageAt(packet, at, layout, arrival), arrival);
    if (refusal) return refusal;
    // An RCO offset counts from the start of the plain payload.
    if (arrival.isEncrypted) arrival.moveRemotes(packet.start - arrival.payload);
  }
  if (arrival.fragment) {
    const result = pieces.take(packet, arrival);
    if (result !== 'whole') return result;
  }
  if (arrival.isEncrypted || arrival.fragment) locateGuePayload(view, packet.start, packet.end, arrival);
  return arrival.kind ? pullHeader(packet, arrival) : takeSegment(packet, arrival);
}

export function messageAt(packet: Packet, at: number, fields: gue.Layout, { outer }: Arrival): Message {
  return { packet, at, layout: fields, addresses: outer.addresses.subarray(0, outer.addressLength * 2) };
}

function unprotect(message: Message, arrival: Arrival): DropReason | undefined {
  if (!isIntact(message, arrival) && arrival.refuses('gue-checksum')) return 'gue-checksum';
  if (!authenticate(message, arrival.site.gue) && arrival.refuses('gue-authentication'))
    return 'gue-authentication';
  const key = arrival.site.gue.transformKey;
  if (!layout.transform) return key ? 'gue-transform' : undefined;

  const { packet, at } = message;
  const transform = transformOfType(packet.view.getUint8(at + layout.transform + gue.TransformField.type));
  if (!key || !transform || packet.length < transform.prefix + transform.suffix) return 'gue-transform';
  const opens = (candidate: Uint8Array): boolean =>
    transform.reverse(candidate, packet.memory.bytes.subarray(at, packet.start), packet.bytes());
  if (!opens(key) && !arrival.site.gue.otherTransformKeys?.some(opens)) return 'gue-transform';
  packet.start += transform.prefix;
  packet.end -= transform.suffix;
  packet.checksum = 'none';
  return undefined;
}

/** Zeroes each field as it checks it, which is how the fields written before it saw it. */
function isIntact(message: Message, { outer, meter }: Arrival): boolean {
  const { packet, at } = message;
  const { view } = packet;
  let intact = true;
  if (layout.checksum) {
    intact = checksumOf(message, outer.sourcePort + outer.port, meter) === 0;
    view.setUint16(at + layout.checksum, 0);
  }
  if (layout.crc) {
    const received = view.getUint32(at + layout.crc + gue.CrcField.crc);
    view.setUint32(at + layout.crc + gue.CrcField.crc, 0);
    intact &&= received === crcOf(message);
  }
  return intact;
}

/** For a payload that is no whole packet. Anything else is taken for a bare transport segment. */
function takeSegment(packet: Packet, arrival: Arrival): DropReason | undefined {
  const { next: protocol, sentAddressSum } = arrival;
  if (protocol === Protocol.none) return 'unknown-payload';
  if (protocol === Protocol.etherIp) return 'malformed-inner';
  // What follows a datagram is a surplus area (GTE, section 3.8).
  if (protocol === Protocol.udp)
    packet.trim(udp.datagramEnd(packet.view, packet.start, packet.end) || packet.end, arrival.meter);
  if (packet.length + ipHeader.headerLength(arrival.outer.version) > ipHeader.MAX_LENGTH)
    return 'malformed-inner';
  if (sentAddressSum !== undefined) adjustForNat(packet, arrival, protocol, sentAddressSum);
  pushIpHeader(packet, arrival, protocol);
  arrival.madeIpHeader = true;
  return undefined;
}

/** A transport checksum covers the outer addresses as the sender saw them (GTE, section 3.5). */
function adjustForNat(
  packet: Packet,
  { outer, remoteCount, remoteFields }: Arrival,
  protocol: number,
  sent: number,
): void {
  const offset = transport.checksumOffset(protocol);
  const field = packet.start + offset;
  if (offset === 0 || field + 2 > packet.end) return;
  const seen = sumOfAddresses(outer.addresses.subarray(0, outer.addressLength * 2));
  const found = packet.view.getUint16(field);
  if (remoteCount > 0 && remoteFields[0] === field) {
    packet.rewrite(field, add(subtract(found, sent), seen));
  } else if (protocol !== Protocol.udp) {
    packet.rewrite(field, update(found, sent, seen));
  } else if (found !== 0) {
    packet.rewrite(field, update(found, sent, seen) || 0xffff);
  }
}

/** Transport-layer encapsulation: the IP header is made from the outer one (GTE, section 3.3.2). */
function pushIpHeader(packet: Packet, { outer, meter }: Arrival, protocol: number): void {
  const { version, trafficClass, ttl } = outer;
  const length = ipHeader.headerLength(version);
  const at = packet.push(length);
  packet.memory.bytes.set(
    outer.addresses.subarray(0, outer.addressLength * 2),
    at + ipHeader.addressesField(version),
  );
  ipHeader.write(packet.view, at, { version, trafficClass, ttl, protocol }, packet.length);
  packet.include(length, meter);
  packet.kind = version === 4 ? 'ipv4' : 'ipv6';
}
