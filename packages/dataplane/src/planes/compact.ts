// Compact LISP. The inner checksum is never sent: the sender derives the outer one from it, and the
// receiver derives it back. Neither reads the payload, and a packet that was corrupt stays detectable.

import { fold, plainSum, pseudoHeaderSum, VALID, validSegmentSum, withoutHead } from '@underpass/checksum';
import type { Prefix } from '@underpass/codecs';
import {
  compact,
  instanceFlag,
  ip as ipHeader,
  ipv4,
  lisp,
  PLANE_TABLE,
  type Plane,
  Protocol,
  readLispWords,
  tcp,
  transport,
  udp,
} from '@underpass/codecs/wire';
import type { Arrival } from '../arrival.ts';
import type { Departure } from '../departure.ts';
import type { DropReason } from '../drop-reasons.ts';
import { isPartialTransport } from '../offload/checksum.ts';
import type { Packet } from '../packet.ts';
import type { SiteSettings } from '../settings.ts';
import { pushHeader, readHeader, type Specials, type TunnelView } from './entry.ts';

/** The IPv4 header, and the 8 bytes of TCP or UDP that are not sent. */
const REMOVED = ipv4.HEADER_LENGTH + 8;

/** The C flag is the same bit as GPE's P flag. */
const hasFlag = PLANE_TABLE['lisp-gpe'].format.recognises;

/** Scratch space, used within one call. */
const flow = new compact.Flow();
const rebuilt: ipHeader.Header = { version: 4, trafficClass: 0, ttl: 0, protocol: 0 };

export function compactSpecials(form: compact.Form): Specials {
  const plane = PLANE_TABLE[form === 1 ? 'lisp-compact' : 'lisp-compact2'];
  return {
    refusal,
    overhead: () => compact.lispHeaderLength(form) - REMOVED,
    sealsPayload: () => true,
    encapsulate(packet, tunnel, departure) {
      foldIntoLocators(form, packet, tunnel, departure);
      pushHeader(plane, packet, tunnel, departure);
    },
    // Nothing in the header tells the two forms and GPE apart, so the destination decides.
    recognises: ({ view, start, end }, { outer, site }) =>
      outer.isToPrefix(prefixOf(form, site)) && hasFlag(view, start, end),
    decapsulate: (packet, arrival) => decapsulate(plane, form, packet, arrival),
  };
}

function prefixOf(form: compact.Form, site: SiteSettings): Prefix | undefined {
  return form === 1 ? site.compactPrefix : site.compact2Prefix;
}

/** An observer may have been told no prefix. */
function form1PrefixLength(site: SiteSettings): number {
  return site.compactPrefix?.length ?? 64;
}

function refusal(packet: Packet, tunnel: TunnelView): DropReason | undefined {
  const { ip, view } = packet;
  if (ip.fragment !== 'whole') return 'compact-fragment';
  if (ip.transport - ip.start > ipv4.HEADER_LENGTH) return 'compact-ip-options';
  // The receiver builds a new header, which would hide damage to this one.
  const isSound = plainSum(view, ip.start, ip.transport) === VALID && transport.headerLength(view, ip) > 0;
  if (!isSound || transport.coveredEnd(view, ip) !== packet.end) return 'compact-protocol';
  if (ip.protocol === Protocol.tcp) {
    if (view.getUint8(ip.transport + tcp.Field.flags) & tcp.Flag.urg) return 'compact-urgent';
    if (isPartialTransport(packet)) return undefined;
  }
  const mayBeCut = packet.segmentSize === 0 && ipv4.mayFragment(view, ip.start);
  return mayBeCut && packet.length > tunnel.innerMtu('ipv4', false) ? 'compact-fragment' : undefined;
}

/** Takes the IPv4 header and most of the transport header off the packet, and writes them into the locators. */
function foldIntoLocators(
  form: compact.Form,
  packet: Packet,
  tunnel: TunnelView,
  departure: Departure,
): void {
  const { ip, view } = packet;
  flow.source = view.getInt32(ip.source);
  flow.destination = view.getInt32(ip.destination);
  flow.protocol = ip.protocol;
  flow.sourcePort = view.getUint16(ip.transport + udp.Field.sourcePort);
  flow.destinationPort = view.getUint16(ip.transport + udp.Field.destinationPort);
  flow.secondWord = lisp.secondWord(tunnel.signals, instanceFlag(tunnel.instance), tunnel.instance);
  flow.fragment = false;

  const kept = ip.transport + fixedHeaderLength();
  const checksum = view.getUint16(ip.transport + transport.checksumOffset(ip.protocol));
  if (packet.checksum !== 'partial' && (checksum !== 0 || ip.protocol === Protocol.tcp)) {
    const whole = validSegmentSum(innerPseudoHeader(ip.end - ip.transport));
    const header = packet.memory.sum(ip.transport, kept, departure.meter);
    departure.knownStart = kept;
    departure.knownSum = withoutHead(whole, header, kept - ip.transport);
  }
  packet.checksum = 'final';
  packet.start = kept;
  if (ip.protocol === Protocol.tcp) {
    moveTruncatedTcp(view, ip.transport + tcp.Field.sequence, packet.push(compact.TRUNCATED_TCP_LENGTH));
  }

  if (form === 1) {
    compact.writeForm1(tunnel.addresses, 0, form1PrefixLength(tunnel.site), flow);
  } else {
    compact.writeForm2(tunnel.addresses, 0, flow);
    departure.sourcePort = flow.sourcePort;
  }
}

function decapsulate(
  plane: Plane,
  form: compact.Form,
  packet: Packet,
  arrival: Arrival,
): DropReason | undefined {
  const { outer } = arrival;
  const fault = outer.version === 6 ? readHeader(plane, packet, arrival) : 'malformed-tunnel';
  if (fault) return fault;
  if (form === 1) {
    compact.readForm1(outer.addressView, 0, form1PrefixLength(arrival.site), flow);
  } else {
    const first = packet.view.getInt32(packet.start);
    readLispWords(first, outer.addressView, compact.FORM_2_SECOND_WORD, lisp.Width.lisp, arrival);
    compact.readForm2(outer.addressView, 0, flow);
    flow.sourcePort = outer.sourcePort;
  }
  if (flow.fragment) return 'compact-fragment';
  if (flow.protocol !== Protocol.tcp && flow.protocol !== Protocol.udp) return 'compact-protocol';
  const removed = arrival.length + (flow.protocol === Protocol.tcp ? compact.TRUNCATED_TCP_LENGTH : 0);
  if (packet.length < removed) return 'malformed-inner';

  packet.pull(removed, arrival.meter);
  rebuildHeaders(packet, arrival);
  return undefined;
}

/** Leaves the seed in the checksum field, for the same derivation that serves RCO. */
function rebuildHeaders(packet: Packet, arrival: Arrival): void {
  const { view, start: payload } = packet;
  const header = packet.push(fixedHeaderLength());
  if (flow.protocol === Protocol.tcp) {
    moveTruncatedTcp(view, payload - compact.TRUNCATED_TCP_LENGTH, header + tcp.Field.sequence);
    view.setInt32(header, (flow.sourcePort << 16) | flow.destinationPort);
    view.setUint16(header + tcp.Field.urgentPointer, 0);
  } else {
    udp.write(view, header, flow.sourcePort, flow.destinationPort, packet.length);
  }
  const field = header + transport.checksumOffset(flow.protocol);
  view.setUint16(field, innerPseudoHeader(packet.length));
  packet.include(payload - header, arrival.meter);
  arrival.addRemote(header, field);

  // A sound IPv4 header adds nothing to a complete sum.
  const network = packet.push(ipv4.HEADER_LENGTH);
  view.setInt32(network + ipv4.Field.source, flow.source);
  view.setInt32(network + ipv4.Field.destination, flow.destination);
  rebuilt.trafficClass = arrival.outer.trafficClass;
  rebuilt.ttl = arrival.outer.ttl;
  rebuilt.protocol = flow.protocol;
  ipHeader.write(view, network, rebuilt, packet.length);
  packet.kind = 'ipv4';
}

function fixedHeaderLength(): number {
  return flow.protocol === Protocol.tcp ? tcp.HEADER_LENGTH : udp.HEADER_LENGTH;
}

function innerPseudoHeader(length: number): number {
  const { source, destination } = flow;
  const addresses = fold((source >>> 16) + (source & 0xffff) + (destination >>> 16) + (destination & 0xffff));
  return pseudoHeaderSum(addresses, flow.protocol, length);
}

/** The two places may overlap. */
function moveTruncatedTcp(view: DataView, from: number, to: number): void {
  const sequence = view.getInt32(from);
  const acknowledgment = view.getInt32(from + 4);
  const flagsAndWindow = view.getInt32(from + 8);
  view.setInt32(to, sequence);
  view.setInt32(to + 4, acknowledgment);
  view.setInt32(to + 8, flagsAndWindow);
}
