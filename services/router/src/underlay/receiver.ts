import { ip, ipv6, Protocol } from '@underpass/codecs/wire';
import { type Arena, HEADROOM, Outer, type Packet } from '@underpass/dataplane';
import { addressOf, Inbox, versionOf } from '@underpass/linux';
import type { Counters } from '../counters.ts';
import type { Inbound } from '../overlay/inbound.ts';
import type { ListeningSocket } from './listening-sockets.ts';

const MESSAGES_A_CALL = 32;
const STRIDE = ip.MAX_LENGTH + 1 + HEADROOM;

/** Reads the UDP and GRE sockets, and hands what they hold to `Inbound`. */
export class Receiver {
  readonly #arena: Arena;
  readonly #inbound: Inbound;
  readonly #counters: Counters;
  readonly #inbox: Inbox;
  readonly #outer = new Outer();

  constructor(arena: Arena, inbound: Inbound, counters: Counters) {
    this.#arena = arena;
    this.#inbound = inbound;
    this.#counters = counters;
    const first = addressOf(arena.bytes) + this.#reserveBuffers();
    const buffers = Array.from({ length: MESSAGES_A_CALL }, (_, index) => first + index * STRIDE);
    this.#inbox = new Inbox(buffers, ip.MAX_LENGTH);
  }

  receive({ socket, address, port, hasChecksum }: ListeningSocket): void {
    const outer = this.#outer;
    const buffers = this.#reserveBuffers();
    const count = this.#inbox.receive(socket.fd);
    outer.version = versionOf(address);
    outer.addresses.set(address, address.length);
    outer.port = port;
    for (let index = 0; index < count; index++) {
      const segmentSize = this.#inbox.describe(index, outer);
      const message = this.#arena.describe(buffers + index * STRIDE, this.#inbox.lengthAt(index), 'ipv4', 0);
      if (port === 0) this.#inbound.takePacket(withIpHeader(message, outer));
      else this.#inbound.takeDatagrams(message, segmentSize || message.length, outer, hasChecksum);
    }
    this.#counters.transfers.socketReceive += count;
    this.#inbound.deliver();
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
