// What a receiver does with a packet once it is out of its tunnel, whatever the plane.

import { Protocol } from '@underpass/codecs/wire';
import type { Arrival } from './arrival.ts';
import { classify, finalMix, locateIp, mix } from './classify.ts';
import type { DropReason } from './drop-reasons.ts';
import { verifyTransport } from './offload/checksum.ts';
import { restoreRemote } from './offload/restore.ts';
import type { Packet } from './packet.ts';
import { Admission } from './rules/admission.ts';
import { unframe } from './rules/framing.ts';
import { applyEcn, applyTtl } from './rules/markings.ts';
import { retag } from './rules/trunk.ts';

/**
 * - `host` is a tunnel's end and the packets' receiver: it restores and verifies checksums.
 * - `router` hands packets to a kernel, which takes a `partial` checksum on trust and verifies the rest.
 * - `observer` reads captures. It takes every plane, address and instance, and leaves the TTL alone.
 */
export type Role = 'host' | 'router' | 'observer';

/** It holds for as long as the settings of `arrival` do. */
export class Delivery {
  readonly #arrival: Arrival;
  readonly #role: Role;
  readonly #admission: Admission;

  constructor(arrival: Arrival, role: Role) {
    this.#arrival = arrival;
    this.#role = role;
    this.#admission = new Admission(arrival.site);
  }

  /** Classifies the packet and makes it ready for the site, or says why not. With `anyEid`, its destination does not matter. */
  take(packet: Packet, anyEid: boolean): DropReason | undefined {
    const arrival = this.#arrival;
    const { observing, outer, meter } = arrival;
    if (packet.kind === 'ethernet') unframe(packet, meter);
    // An observer has no use for a flow hash.
    if (!(observing ? locateIp(packet) : classify(packet))) return 'malformed-inner';
    const isIp = packet.kind === 'ipv4' || packet.kind === 'ipv6';
    // What follows an IP packet is a surplus area (GTE, section 3.8). A frame keeps its padding.
    if (isIp) packet.trim(packet.ip.end, meter);
    const refusal =
      (observing ? undefined : this.#admission.refusal(packet, arrival, isIp && !anyEid)) ??
      this.#settleChecksum(packet, arrival);
    if (refusal !== undefined) return refusal;

    if (!applyEcn(packet, outer)) return 'ecn-not-capable';
    if (observing) return undefined;
    // A stream's own TTL says nothing about any one packet in it.
    if (outer.protocol !== Protocol.tcp) applyTtl(packet, outer);
    if (!isIp && arrival.instance !== arrival.site.instance) retag(packet, arrival.instance, arrival.site);
    const sourceEnd = outer.addressView.getInt32(outer.addressLength - 4);
    packet.flowHash = finalMix(mix(packet.flowHash, sourceEnd) ^ (arrival.plane?.capability ?? 0));
    return undefined;
  }

  /** Unless RCO leaves it `partial`, the packet is `unnecessary` if its TCP or UDP checksum is known to be right, else `none`. */
  #settleChecksum(packet: Packet, arrival: Arrival): DropReason | undefined {
    const role = this.#role;
    if (arrival.remoteCount > 0) {
      const refusal = restoreRemote(packet, arrival, role === 'router');
      if (refusal) return refusal;
    }
    if (packet.checksum === 'partial') return undefined;
    if (role === 'host') arrival.innerChecksum ??= verifyTransport(packet, packet.ip, arrival.meter);
    const isGood = role === 'host' ? arrival.innerChecksum === 'good' : packet.verified > 0;
    packet.checksum = isGood ? 'unnecessary' : 'none';
    packet.verified = isGood ? 1 : 0;
    return undefined;
  }
}
