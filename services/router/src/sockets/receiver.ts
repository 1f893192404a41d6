import { ip, ipv4, ipv6, Protocol } from '@underpass/codecs/wire';
import { type Arena, HEADROOM, Outer, type Packet } from '@underpass/dataplane';
import { addressOf, Inbox, versionOf } from '@underpass/linux';
import type { Inbound } from '../overlay/inbound.ts';
import { chooseSite } from './instances.ts';
import type { ListeningSocket } from './listening-sockets.ts';
import type { OneToOneNat } from './nat.ts';

const MESSAGES_A_CALL = 32;
const STRIDE = ip.MAX_LENGTH + 1 + HEADROOM;

/** Reads the UDP and GRE sockets, and hands what they hold to the site that it is for. */
export class Receiver {
  readonly #arena: Arena;
  readonly #sites: readonly Inbound[];
  readonly #nat: OneToOneNat;
  readonly #inbox: Inbox;
  readonly #onLone: (index: number) => void;
  readonly #outer = new Outer();

  constructor(arena: Arena, sites: readonly Inbound[], nat: OneToOneNat, onLone: (index: number) => void) {
    this.#nat = nat;
    this.#onLone = onLone;
    this.#arena = arena;
    this.#sites = sites;
    const first = addressOf(arena.bytes) + this.#reserveBuffers();
    const buffers = Array.from({ length: MESSAGES_A_CALL }, (_, index) => first + index * STRIDE);
    this.#inbox = new Inbox(buffers, ip.MAX_LENGTH);
  }

  receive({ socket, address, port, hasChecksum }: ListeningSocket): void {
    const outer = this.#outer;
    const buffers = this.#reserveBuffers();
    const count = this.#inbox.receive(socket.fd);
    let last: Inbound | undefined;
    outer.version = versionOf(address);
    const rloc = this.#nat.publicOf(address);
    outer.addresses.set(rloc, rloc.length);
    outer.protocol = port === 0 ? Protocol.gre : Protocol.udp;
    outer.port = port;
    for (let index = 0; index < count; index++) {
      const segmentSize = this.#inbox.describe(index, outer);
      // Over IPv6, that has written the address at which the datagram arrived.
      if (rloc !== address) outer.addresses.set(rloc, rloc.length);
      const message = this.#arena.describe(buffers + index * STRIDE, this.#inbox.lengthAt(index), 'ipv4', 0);
      last =
        port === 0
          ? this.#takePacket(withIpHeader(message, outer))
          : this.#takeDatagrams(message, segmentSize || message.length, hasChecksum);
    }
    for (const site of this.#sites) site.deliver();
    if (count === 1 && last) this.#onLone(this.#sites.indexOf(last));
  }

  /** Returns the site that it went to, as does the next. */
  #takePacket(packet: Packet): Inbound | undefined {
    const { view, start, end } = packet;
    const header = start + (this.#outer.version === 4 ? ipv4.headerLength(view, start) : ipv6.HEADER_LENGTH);
    const site = this.#siteFor(header, end);
    site?.takePacket(packet, this.#outer);
    return site;
  }

  /** The kernel joins datagrams by their ports alone, so one message can hold those of several sites. */
  #takeDatagrams(message: Packet, size: number, hasChecksum: boolean): Inbound | undefined {
    const { start, end } = message;
    let runStart = start;
    let site = this.#siteFor(start, Math.min(start + size, end));
    for (let at = start + size; this.#sites.length > 1 && at < end; at += size) {
      const next = this.#siteFor(at, Math.min(at + size, end));
      if (next === site) continue;
      site?.takeDatagrams(message, runStart, at, size, this.#outer, hasChecksum);
      runStart = at;
      site = next;
    }
    site?.takeDatagrams(message, runStart, end, size, this.#outer, hasChecksum);
    return site;
  }

  /** For the tunnel header in `[at, end)`. */
  #siteFor(at: number, end: number): Inbound | undefined {
    return this.#sites.length === 1
      ? this.#sites[0]
      : chooseSite(this.#sites, this.#outer, this.#arena.view, at, end);
  }

  /** The first allocation after a reset always lands in the same place. */
  #reserveBuffers(): number {
    this.#arena.reset();
    return this.#arena.allocate(MESSAGES_A_CALL * STRIDE, 'ipv4', 0).start;
  }
}

/** A raw socket keeps an IPv4 header, but not an IPv6 one. */
function withIpHeader(packet: Packet, { version, addresses, trafficClass, ttl }: Outer): Packet {
  if (version === 4) return packet;
  const at = packet.push(ipv6.HEADER_LENGTH);
  packet.memory.bytes.set(addresses, at + ipv6.Field.source);
  ip.write(packet.view, at, { version, trafficClass, ttl, protocol: Protocol.gre }, packet.length);
  return packet;
}
