import type { Meter } from '@underpass/checksum';
import { EtherType, zeroPass, zeroPassIpv6 } from '@underpass/codecs/wire';
import type { Batch, DropReason, Packet } from '@underpass/dataplane';
import type { Crossing } from '../crossing.ts';
import { etherTypeOf } from '../frame.ts';
import type { Ipv6Header } from '../settings.ts';
import { forEach, sift } from '../sift.ts';
import type { Station } from '../station.ts';
import { defer, deferredOffset, findChecksumField, insertChecksum, sumOnInput } from './insertion.ts';
import { insertNetworkChecksum, isRedefined, redefine, standardise } from './redefined-ipv6.ts';

/** Puts the zero-pass header on a batch at the edge of a zero-pass network: its source, or a box. */
export function enterNetwork(batch: Batch, from: Station, header: Ipv6Header, { observer }: Crossing): void {
  forEach(batch, (packet) => {
    if (isRedefined(packet, header)) pushRedefinedHeaders(packet, header);
    else pushHeader(packet, from);
  });
  observer?.note(describeHeader(batch.at(0), from));
}

/** A bridge reads no IP, so it leaves the field for the destination to find (section 3.3). */
function pushHeader(packet: Packet, from: Station): void {
  const isDeferred = packet.checksum === 'deferred';
  const field = isDeferred || from.kind === 'bridge' ? 0 : findChecksumField(packet);
  const knownOffset = field === 0 ? zeroPass.PARSE_FOR_IT : field - packet.start;
  const offset = isDeferred ? deferredOffset(packet) : knownOffset;
  zeroPass.write(packet.view, packet.push(zeroPass.HEADER_LENGTH), offset, etherTypeOf(packet));
  if (!isDeferred) zeroPass.markInserted(packet.view, packet.start);
}

/**
 * The network checksum's place is fixed, and it is always left to the first hop. So the offset is free
 * to name a transport checksum that the destination is to fill in for its host, if there is one.
 */
function pushRedefinedHeaders(packet: Packet, header: Ipv6Header): void {
  redefine(packet, header);
  const offset = packet.checksum === 'deferred' ? deferredOffset(packet) : zeroPassIpv6.Field.checksum;
  defer(packet, packet.start, zeroPassIpv6.Field.checksum);
  zeroPass.write(packet.view, packet.push(zeroPass.HEADER_LENGTH), offset, EtherType.zeroPassIpv6);
}

function describeHeader({ view, start }: Packet, { name }: Station): string {
  if (zeroPass.etherType(view, start) === EtherType.zeroPassIpv6) {
    return `Zero-pass: ${name} sends the redefined IPv6 header, and leaves its checksum to the first hop.`;
  }
  const offset = zeroPass.offset(view, start);
  if (!zeroPass.isInserted(view, start)) {
    return `Zero-pass: ${name} leaves the checksum at offset ${offset} to the first hop, and sums no payload.`;
  }
  const where =
    offset === zeroPass.PARSE_FOR_IT ? 'the destination is to parse for it' : `at offset ${offset}`;
  return `Zero-pass: ${name} adds the header, with the checksum marked as inserted (${where}).`;
}

/**
 * Takes frames off a zero-pass wire. Each packet is left at its network header, with the zero-pass
 * header still in its headroom. A destination's are left `complete`, and in standard IPv6.
 */
export function receiveFrames(batch: Batch, to: Station, header: Ipv6Header, { observer }: Crossing): void {
  const isFirstHop = !zeroPass.isInserted(batch.at(0).view, batch.at(0).start);
  const before = to.meter.bytes;
  sift(batch, (packet) => receiveFrame(packet, to, header));
  if (to.kind !== 'site') forEach(batch, markFinal);
  if (isFirstHop) {
    observer?.note(
      `As the first hop, ${to.name} sums the packet on input and inserts the checksum: ${to.meter.bytes - before} bytes summed.`,
    );
  } else if (to.kind === 'site') {
    observer?.note(
      `The checksum is already inserted, so ${to.name} sums the packet on input only to verify it.`,
    );
  }
}

function markFinal(packet: Packet): void {
  packet.checksum = 'final';
}

/** Goes by the frame's bytes alone, as the sender's descriptor does not cross a wire. */
function receiveFrame(packet: Packet, to: Station, header: Ipv6Header): DropReason | undefined {
  const { view, start: at } = packet;
  const offset = zeroPass.offset(view, at);
  const isInserted = zeroPass.isInserted(view, at);
  const isDestination = to.kind === 'site';
  packet.start += zeroPass.HEADER_LENGTH;
  if (isInserted && !isDestination) return undefined;

  sumOnInput(packet, to.meter);
  zeroPass.markInserted(view, at);
  if (!isRedefined(packet, header)) {
    return isInserted || insertChecksum(packet, offset, to.meter) ? undefined : 'malformed-outer';
  }
  if (!isInserted) insertNetworkChecksum(packet);
  return isDestination ? restoreStandardPacket(packet, header, to.meter) : undefined;
}

/**
 * Turns a `complete` packet with a redefined header into the one that its source would have sent without
 * zero-pass. The zero-pass header must be in its headroom.
 */
export function restoreStandardPacket(
  packet: Packet,
  header: Ipv6Header,
  meter: Meter,
): DropReason | undefined {
  const offset = zeroPass.offset(packet.view, packet.start - zeroPass.HEADER_LENGTH);
  if (!standardise(packet, header)) return 'bad-outer-checksum';
  if (offset === zeroPassIpv6.Field.checksum) return undefined;
  return insertChecksum(packet, offset - zeroPassIpv6.GROWTH, meter) ? undefined : 'malformed-outer';
}

/** What a source does with its `deferred` packets when no first hop will. */
export function sumAtSource(batch: Batch, from: Station): void {
  sift(batch, (packet) => {
    if (packet.checksum !== 'deferred') return undefined;
    const meter = from.fallbackMeter(packet);
    const offset = deferredOffset(packet);
    sumOnInput(packet, meter);
    const isInserted = insertChecksum(packet, offset, meter);
    markFinal(packet);
    return isInserted ? undefined : 'malformed-outer';
  });
}
