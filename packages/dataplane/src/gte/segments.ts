// A GTE stream as the TCP segments of an emulated connection. There is no TCP stack behind them: they
// flow one way, and the link must deliver them all, in order.

import { ip, tcp } from '@underpass/codecs/wire';
import type { Batch } from '../batch.ts';
import type { Departure } from '../departure.ts';
import { hasRoomForPieces } from '../offload/segment.ts';
import type { Packet } from '../packet.ts';
import { outerSteps, pushOuter } from '../rules/outer.ts';
import type { Tunnel } from '../tunnel.ts';
import type { GteSender } from './sender.ts';

const WINDOW = 0xffff;

/** Whether the arena could hold the segments of a message made from this packet. */
export function hasRoomForSegments(packet: Packet, tunnel: Tunnel, { arena }: Departure): boolean {
  const extraForControlAndSyn = 8;
  return hasRoomForPieces(
    arena,
    Math.ceil(packet.length / segmentSize(tunnel)) + extraForControlAndSyn,
    0,
    packet.length,
  );
}

/** Each message begins a segment, which makes its sum cheapest to derive (section 3.6.2). */
export function sendAsSegments(
  message: Packet,
  tunnel: Tunnel,
  { connection, wasFirst }: GteSender,
  departure: Departure,
  out: Batch,
): void {
  const send = (bytes: Uint8Array, flags: number): void => {
    const segment = departure.arena.load(bytes, message.kind, message.id);
    tcp.write(segment.view, segment.push(tcp.HEADER_LENGTH), {
      sourcePort: tunnel.sourcePort(connection.seed >>> 2),
      destinationPort: tunnel.port,
      sequence: connection.sequence,
      acknowledgment: flags & tcp.Flag.ack ? 1 : 0,
      flags,
      window: WINDOW,
    });
    connection.sequence = (connection.sequence + bytes.length + (flags & tcp.Flag.syn ? 1 : 0)) >>> 0;
    pushOuter(segment, tunnel, departure, outerSteps(segment, tunnel, departure));
    out.add(segment);
  };

  // The packets in a stream need not share their markings, so the connection has its own (section 3.2).
  departure.trafficClass = 0;
  departure.ttl = ip.DEFAULT_TTL;
  if (wasFirst) send(new Uint8Array(0), tcp.Flag.syn);
  const size = segmentSize(tunnel);
  for (let offset = 0; offset < message.length; offset += size) {
    const isLast = offset + size >= message.length;
    send(message.bytes().subarray(offset, offset + size), tcp.Flag.ack | (isLast ? tcp.Flag.psh : 0));
  }
}

function segmentSize({ mtu, version }: Tunnel): number {
  return Math.max(8, mtu - ip.headerLength(version) - tcp.HEADER_LENGTH);
}
