// What the router does about paths that are narrower than it knew, or than IPv6 allows.

import { Meter } from '@underpass/checksum';
import { ethernet, Protocol, transport } from '@underpass/codecs/wire';
import { type Arena, classify, type Packet, type Tunnel, tooBigReply } from '@underpass/dataplane';
import type { Device } from '@underpass/linux';

export const LEAST_IPV6_MTU = 1280;

const REMEMBERED = 256;
/** Enough for a sender to find its socket. */
const HEAD_BYTES = 128;
/** No kernel believes in a path that is too narrow for this. */
const ALWAYS_FITS = 400;

/** The outer length that carries IPv6's least MTU, for a classified IPv6 packet. */
export function leastOuterMtu({ ip, kind, start }: Packet, tunnel: Tunnel): number {
  return LEAST_IPV6_MTU + ip.start - start + tunnel.overhead(kind, tunnel.rco);
}

/** The kernel fragments only what a UDP socket sends. */
export function canFragmentOuter({ plane, outerChecksum }: Tunnel): boolean {
  return plane.protocol === Protocol.udp && outerChecksum && !plane.omitsInnerChecksum;
}

export class SentPacket {
  readonly head = new DataView(new ArrayBuffer(HEAD_BYTES));
  tunnel: Tunnel | undefined;
  device: Device | undefined;
  kind: Packet['kind'] = 'ipv4';
  flowHash = 0;
  length = 0;
  segmentSize = 0;
}

/**
 * The heads of the latest large packets. That a packet does not fit its path is learnt only once it has been
 * wrapped, and perhaps encrypted, so the error for its sender is made from these.
 */
export class RecentPackets {
  readonly #arena: Arena;
  readonly #meter = new Meter();
  readonly #ring = Array.from({ length: REMEMBERED }, () => new SentPacket());
  #next = 0;

  constructor(arena: Arena) {
    this.#arena = arena;
  }

  note(packet: Packet, tunnel: Tunnel, device: Device): void {
    const sent = this.#ring[this.#next];
    if (packet.length <= ALWAYS_FITS || !sent) return;
    this.#next = (this.#next + 1) % REMEMBERED;
    const { view, start } = packet;
    for (let at = 0; at < HEAD_BYTES; at += 4) sent.head.setInt32(at, view.getInt32(start + at));
    sent.tunnel = tunnel;
    sent.device = device;
    sent.kind = packet.kind;
    sent.flowHash = packet.flowHash;
    sent.length = packet.length;
    sent.segmentSize = packet.segmentSize;
  }

  /**
   * Lowers to its path's MTU the tunnel of each packet that `matches`, and tells the sender of the latest that does
   * not fit and has not been told. Returns such a tunnel.
   */
  refuse(
    pathMtuOf: (tunnel: Tunnel) => number | undefined,
    matches: (tunnel: Tunnel, flowHash: number) => boolean,
  ): Tunnel | undefined {
    let found: Tunnel | undefined;
    for (let age = 1; age <= REMEMBERED; age++) {
      const sent = this.#ring.at(this.#next - age);
      if (!sent?.tunnel || !matches(sent.tunnel, sent.flowHash)) continue;
      if (found !== sent.tunnel)
        sent.tunnel.mtu = Math.min(sent.tunnel.mtu, pathMtuOf(sent.tunnel) ?? sent.tunnel.mtu);
      found = sent.tunnel;
      if (this.#tellSender(sent, found)) break;
    }
    return found;
  }

  #tellSender(sent: SentPacket, tunnel: Tunnel): boolean {
    const arena = this.#arena;
    if (!sent.device || !arena.fits(1, sent.length)) return false;
    const packet = arena.allocate(sent.length, sent.kind, 0);
    const { ip, view, start } = packet;
    arena.bytes.fill(0, start, packet.end).set(new Uint8Array(sent.head.buffer), start);
    if (!classify(packet) || ip.version === 0) return false;

    const link = sent.kind === 'ethernet' ? ethernet.headerLength(view, start, packet.end) : 0;
    const least = ip.version === 6 && canFragmentOuter(tunnel) ? LEAST_IPV6_MTU : 0;
    const mtu = Math.max(least, tunnel.innerMtu(sent.kind) - link);
    const segment = ip.transport - ip.start + transport.headerLength(view, ip) + sent.segmentSize;
    if ((sent.segmentSize > 0 ? segment : sent.length - link) <= mtu) return false;

    ip.end = start + HEAD_BYTES;
    const reply = tooBigReply(arena, packet, mtu, this.#meter);
    if (reply) sent.device.write(reply);
    sent.device = undefined;
    return true;
  }
}
