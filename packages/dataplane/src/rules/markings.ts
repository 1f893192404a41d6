// How the traffic class and the TTL cross a tunnel.

import { ethernet, ip } from '@underpass/codecs/wire';
import type { Outer } from '../arrival.ts';
import type { Departure } from '../departure.ts';
import type { Packet } from '../packet.ts';
import type { SiteSettings } from '../settings.ts';

const { Ecn, ECN_MASK } = ip;
const PRIORITY_SHIFT = 5;

/**
 * Copies DSCP and ECN outward (RFC 6040's normal mode). An IP packet lends the tunnel its TTL, so the
 * underlay's hops count against it. A frame is bridged, and crosses in no hops at all.
 */
export function markOuter(packet: Packet, site: SiteSettings, departure: Departure): void {
  const { view } = packet;
  const hasIp = packet.ip.version !== 0;
  const isFrame = packet.kind === 'ethernet';
  departure.trafficClass = hasIp ? ip.trafficClass(view, packet.ip.start) : 0;
  departure.ttl = hasIp && !isFrame ? ip.ttl(view, packet.ip.start) : ip.DEFAULT_TTL;
  if (isFrame && site.vlanPriority && ethernet.isTagged(view, packet.start)) {
    const priority = ethernet.priority(view, packet.start);
    departure.trafficClass = (priority << PRIORITY_SHIFT) | (departure.trafficClass & ECN_MASK);
  }
}

/** RFC 6040, figure 4. Returns false if the packet must be dropped, as its sender would miss the mark. */
export function applyEcn(packet: Packet, outer: Outer): boolean {
  const outerEcn = outer.trafficClass & ECN_MASK;
  if (outerEcn === Ecn.notCapable || outerEcn === Ecn.capable0) return true;
  const trafficClass = packet.ip.version ? ip.trafficClass(packet.view, packet.ip.start) : 0;
  const innerEcn = trafficClass & ECN_MASK;
  if (innerEcn === Ecn.notCapable) return outerEcn !== Ecn.congested;
  if (innerEcn !== Ecn.congested && innerEcn !== outerEcn) {
    ip.setTrafficClass(packet.view, packet.ip.start, (trafficClass & ~ECN_MASK) | outerEcn);
  }
  return true;
}

/** The inner TTL only ever falls (RFC 9300, section 5.3). */
export function applyTtl({ kind, view, start }: Packet, outer: Outer): void {
  if ((kind === 'ipv4' || kind === 'ipv6') && outer.ttl < ip.ttl(view, start))
    ip.setTtl(view, start, outer.ttl);
}
