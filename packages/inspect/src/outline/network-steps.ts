import { add, plainSum } from '@underpass/checksum';
import {
  ethernet,
  icmp,
  ipv4,
  ipv6,
  Port,
  sctp,
  tcp,
  udp,
  zeroPass,
  zeroPassIpv6,
} from '@underpass/codecs/wire';
import { kindOfEtherType, kindOfIpVersion, kindOfPort, kindOfProtocol } from './kinds.ts';
import { ArpField, ECM_FIRST_BYTE, ECM_LENGTH } from './layouts.ts';
import type { Outline } from './outline.ts';
import type { Span, SpanKind } from './span.ts';

type Next = SpanKind | undefined;

export function overRest(span: Span): Next {
  span.payload = span.limit;
  return undefined;
}

/** For a header whose length function found it cut short or impossible, and so gave 0. */
export function claimMeasured(span: Span, length: number): boolean {
  if (length > 0) return span.claim(length);
  span.payload = span.limit;
  span.problem = span.isWhole ? 'malformed' : 'truncated';
  return false;
}

export function announceEtherType(outline: Outline, etherType: number): SpanKind {
  outline.nextType = etherType;
  return kindOfEtherType(etherType);
}

export function announceProtocol(outline: Outline, protocol: number): SpanKind {
  outline.nextType = protocol;
  return kindOfProtocol(protocol);
}

export function overEthernet(span: Span, outline: Outline): Next {
  const length = ethernet.headerLength(outline.view, span.start, span.limit);
  if (!claimMeasured(span, length)) return undefined;
  return announceEtherType(outline, ethernet.etherType(outline.view, span.start, length));
}

export function overArp(span: Span, { view }: Outline): Next {
  if (!span.claim(ArpField.addresses)) return undefined;
  const pair =
    view.getUint8(span.start + ArpField.hardwareLength) + view.getUint8(span.start + ArpField.protocolLength);
  if (span.claim(ArpField.addresses + 2 * pair)) span.endAt(span.payload);
  return undefined;
}

export function overZeroPass(span: Span, outline: Outline): Next {
  if (!span.claim(zeroPass.HEADER_LENGTH)) return undefined;
  return announceEtherType(outline, zeroPass.etherType(outline.view, span.start));
}

export function overZeroPassIpv6(span: Span, outline: Outline): Next {
  const { view } = outline;
  if (!span.claim(zeroPassIpv6.HEADER_LENGTH)) return undefined;
  const length = view.getUint16(span.start + ipv6.Field.payloadLength);
  if (length > 0) span.endAt(span.payload + length);
  return announceProtocol(outline, view.getUint8(span.start + ipv6.Field.nextHeader));
}

export function overIp(span: Span, outline: Outline): Next {
  const { view } = outline;
  const ip = span.ownIp;
  const isV4 = span.kind === 'ipv4';
  span.ip = ip;
  const result = ip.parse(view, span.start, span.limit);
  if (ip.version !== (isV4 ? 4 : 6)) {
    ip.version = 0;
    span.payload = Math.min(span.limit, span.start + (isV4 ? ipv4.HEADER_LENGTH : ipv6.HEADER_LENGTH));
    span.problem = result === 'truncated' && !span.isWhole ? 'truncated' : 'malformed';
    return undefined;
  }
  span.payload = ip.transport;
  // With no length of its own, a packet runs to the end of its frame, which may be past what was captured.
  const lengthField = span.start + (isV4 ? ipv4.Field.totalLength : ipv6.Field.payloadLength);
  if (ip.end !== span.limit || view.getUint16(lengthField) !== 0) span.endAt(ip.end);

  outline.nextAddressSum = add(
    plainSum(view, ip.homeSource, ip.homeSource + ip.addressLength),
    plainSum(view, ip.finalDestination, ip.finalDestination + ip.addressLength),
  );
  if (ip.fragment !== 'whole' && span.within === 'packet') outline.nextWithin = 'fragment';
  const kind = announceProtocol(outline, ip.protocol);
  return ip.fragment === 'later' ? 'fragment' : kind;
}

export function overTcp(span: Span, outline: Outline): Next {
  const { view } = outline;
  if (!claimMeasured(span, tcp.headerLength(view, span.start, span.limit))) return undefined;
  if (outline.plane === 'gte') {
    outline.plane = undefined;
    return 'gte';
  }
  return usesPort(view, span, Port.gue) ? 'gte' : 'payload';
}

export function overUdp(span: Span, outline: Outline): Next {
  const { view, plane } = outline;
  if (!span.claim(udp.HEADER_LENGTH)) return undefined;
  const end = udp.datagramEnd(view, span.start, span.end);
  if (end > 0) span.endAt(end);
  else if (span.within === 'packet') return span.refuse();

  if (usesPort(view, span, Port.lispControl) && !kindOfPort(destinationPort(view, span)))
    return 'lisp-control';
  if (plane !== undefined && plane !== 'gte' && plane !== 'nvgre') {
    outline.plane = undefined;
    return plane;
  }
  return kindOfPort(destinationPort(view, span)) ?? 'payload';
}

export function overSctp(span: Span): Next {
  return span.claim(sctp.HEADER_LENGTH) ? 'payload' : undefined;
}

export function overIcmp(span: Span, outline: Outline): Next {
  const { view } = outline;
  if (!span.claim(icmp.HEADER_LENGTH)) return undefined;
  if (!icmp.isError(span.kind === 'icmp' ? 4 : 6, view.getUint8(span.start))) return 'payload';
  outline.nextWithin = 'quotation';
  return kindOfIpVersion(view, span.payload, span.limit);
}

/** Only the Encapsulated Control Message has layers inside it. */
export function overLispControl(span: Span, { view }: Outline): Next {
  const isEcm =
    span.start + ECM_LENGTH < span.limit &&
    (view.getUint8(span.start) & ECM_FIRST_BYTE.mask) === ECM_FIRST_BYTE.withoutSecurity;
  if (!isEcm) return overRest(span);
  span.claim(ECM_LENGTH);
  return kindOfIpVersion(view, span.payload, span.limit);
}

function destinationPort(view: DataView, span: Span): number {
  return view.getUint16(span.start + udp.Field.destinationPort);
}

/** TCP and UDP keep their ports in the same place. */
function usesPort(view: DataView, span: Span, port: number): boolean {
  return destinationPort(view, span) === port || view.getUint16(span.start + udp.Field.sourcePort) === port;
}
