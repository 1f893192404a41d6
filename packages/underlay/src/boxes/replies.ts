// What a box sends back about a packet that it has dropped. Each reply's checksum is `deferred`.

import { parseAddress } from '@underpass/codecs';
import { icmp, ip, Protocol, tcp } from '@underpass/codecs/wire';
import { type Arena, deservesError, type Packet } from '@underpass/dataplane';
import { defer } from '../zero-pass/insertion.ts';

export interface Reply {
  /** For a journey, as in "the router sends NAME back". */
  readonly name: string;
  /** `index` is the box's place in `via`. Returns undefined for a packet that must get no answer. */
  build(arena: Arena, packet: Packet, index: number): Packet | undefined;
}

/** The address of the first box in `via`. Those of the others count up from it. */
const FIRST_BOX = { 4: parseAddress('203.0.113.201'), 6: parseAddress('3fff::201') };

type TypeAndCode = Readonly<Record<4 | 6, readonly [type: number, code: number]>>;

const versionOf = ({ kind }: Packet): 4 | 6 => (kind === 'ipv4' ? 4 : 6);

/** An IP packet from `source` to the sender of `packet`, with `length` bytes of payload still to write. */
function startReply(
  arena: Arena,
  packet: Packet,
  source: Uint8Array,
  protocol: number,
  length: number,
): Packet | undefined {
  const version = versionOf(packet);
  if (!arena.fits(1, ip.headerLength(version) + length)) return undefined;
  const reply = arena.allocate(ip.headerLength(version) + length, packet.kind, packet.id);
  const addresses = reply.start + ip.addressesField(version);
  const sender = packet.start + ip.addressesField(version);
  arena.bytes.set(source, addresses);
  arena.bytes.copyWithin(addresses + source.length, sender, sender + source.length);
  ip.write(
    arena.view,
    reply.start,
    { version, trafficClass: 0, ttl: ip.DEFAULT_TTL, protocol },
    reply.length,
  );
  return reply;
}

function icmpError(name: string, header: TypeAndCode): Reply {
  const build: Reply['build'] = (arena, packet, index) => {
    if (!deservesError(packet)) return undefined;
    const version = versionOf(packet);
    const room = icmp.maxErrorLength(version) - ip.headerLength(version) - icmp.HEADER_LENGTH;
    const quoted = Math.min(packet.length, room);
    const source = FIRST_BOX[version].map((byte, at, all) => (at === all.length - 1 ? byte + index : byte));
    const protocol = version === 4 ? Protocol.icmp : Protocol.icmpv6;
    const error = startReply(arena, packet, source, protocol, icmp.HEADER_LENGTH + quoted);
    if (!error) return undefined;

    const message = error.start + ip.headerLength(version);
    arena.bytes.fill(0, message, message + icmp.HEADER_LENGTH);
    arena.bytes.set(header[version], message + icmp.Field.type);
    arena.bytes.copyWithin(message + icmp.HEADER_LENGTH, packet.start, packet.start + quoted);
    defer(error, message, icmp.Field.checksum);
    return error;
  };
  return { name: `ICMP "${name}"`, build };
}

export const TIME_EXCEEDED = icmpError('time exceeded', {
  4: [icmp.Type.timeExceeded, 0],
  6: [icmp.TypeV6.timeExceeded, 0],
});

/** The codes are those of RFC 1812, 5.2.7.1, and RFC 4443, 3.1. */
export const PROHIBITED = icmpError('administratively prohibited', {
  4: [icmp.Type.unreachable, 13],
  6: [icmp.TypeV6.unreachable, 1],
});

/** The reset that a closed port would send (RFC 9293, 3.10.7.1), so it bears the destination's address. */
export const RESET: Reply = {
  name: 'a TCP reset',
  build(arena, packet) {
    const { view, bytes } = arena;
    const { transport: at, end, destination, addressLength } = packet.ip;
    const flags = view.getUint8(at + tcp.Field.flags);
    if (flags & tcp.Flag.rst) return undefined;
    const source = bytes.subarray(destination, destination + addressLength);
    const reset = startReply(arena, packet, source, Protocol.tcp, tcp.HEADER_LENGTH);
    if (!reset) return undefined;

    const controls = Number((flags & tcp.Flag.syn) !== 0) + Number((flags & tcp.Flag.fin) !== 0);
    const next =
      view.getUint32(at + tcp.Field.sequence) + end - at - tcp.headerLength(view, at, end) + controls;
    const numbers =
      flags & tcp.Flag.ack
        ? { sequence: view.getUint32(at + tcp.Field.acknowledgment), acknowledgment: 0, flags: tcp.Flag.rst }
        : { sequence: 0, acknowledgment: next >>> 0, flags: tcp.Flag.rst | tcp.Flag.ack };
    const segment = reset.end - tcp.HEADER_LENGTH;
    tcp.write(view, segment, {
      sourcePort: view.getUint16(at + tcp.Field.destinationPort),
      destinationPort: view.getUint16(at + tcp.Field.sourcePort),
      window: 0,
      ...numbers,
    });
    defer(reset, segment, tcp.Field.checksum);
    return reset;
  },
};
