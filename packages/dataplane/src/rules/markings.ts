// How the traffic class and the TTL cross a tunnel.

import { ethernet, type IpLayout, ip, ipv4, ipv6 } from '@underpass/codecs/wire';
import type { Outer } from '../arrival.ts';
import { ipBehindNsh } from '../classify.ts';
import type { Departure } from '../departure.ts';
import type { Packet } from '../packet.ts';
import type { SiteSettings } from '../settings.ts';

const { Ecn, ECN_MASK } = ip;
const PRIORITY_SHIFT = 5;

/**
 * Copies DSCP and ECN outward (RFC 6040's normal mode). An IP packet lends the tunnel its TTL, so the
 * underlay's hops count against it. A frame is bridged, and crosses in no hops at all, as does NSH.
 */
export function markOuter(packet: Packet, site: SiteSettings, departure: Departure): void {
  const { view, kind, start } = packet;
  if (kind !== 'ipv4' && kind !== 'ipv6') {
    markBridged(packet, site, departure);
    return;
  }
  departure.trafficClass = ip.trafficClass(view, start);
  departure.ttl = view.getUint8(start + ttlField(kind));
}

function ttlField(kind: 'ipv4' | 'ipv6'): number {
  return kind === 'ipv4' ? ipv4.Field.ttl : ipv6.Field.hopLimit;
}

function markBridged(packet: Packet, site: SiteSettings, departure: Departure): void {
  const { view } = packet;
  const marked = markedIp(packet);
  departure.trafficClass = marked.version ? ip.trafficClass(view, marked.start) : 0;
  departure.ttl = ip.DEFAULT_TTL;
  if (packet.kind === 'ethernet' && site.vlanPriority && ethernet.isTagged(view, packet.start)) {
    const priority = ethernet.priority(view, packet.start);
    departure.trafficClass = (priority << PRIORITY_SHIFT) | (departure.trafficClass & ECN_MASK);
  }
}

/** RFC 6040, figure 4. Returns false if the packet must be dropped, as its sender would miss the mark. */
export function applyEcn(packet: Packet, outer: Outer): boolean {
  const outerEcn = outer.trafficClass & ECN_MASK;
  return outerEcn === Ecn.notCapable || outerEcn === Ecn.capable0 || passMark(packet, outerEcn);
}

function passMark(packet: Packet, outerEcn: number): boolean {
  const marked = markedIp(packet);
  const trafficClass = marked.version ? ip.trafficClass(packet.view, marked.start) : 0;
  const innerEcn = trafficClass & ECN_MASK;
  if (innerEcn === Ecn.notCapable) return outerEcn !== Ecn.congested;
  if (innerEcn !== Ecn.congested && innerEcn !== outerEcn) {
    ip.setTrafficClass(packet.view, marked.start, (trafficClass & ~ECN_MASK) | outerEcn);
  }
  return true;
}

/** The inner TTL only ever falls (RFC 9300, section 5.3). */
export function applyTtl({ kind, view, start }: Packet, outer: Outer): void {
  if ((kind === 'ipv4' || kind === 'ipv6') && outer.ttl < view.getUint8(start + ttlField(kind)))
    ip.setTtl(view, start, outer.ttl);
}

function markedIp(packet: Packet): IpLayout {
  return packet.kind === 'nsh' ? ipBehindNsh(packet) : packet.ip;
}
