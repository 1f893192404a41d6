// Between sites, a LISP control message is a UDP datagram on their link.

import { add, Meter, pseudoHeaderSum, VALID } from '@underpass/checksum';
import { buildPacket, Protocol, udp } from '@underpass/codecs/wire';
import { Arena, Batch, type Packet } from '@underpass/dataplane';
import type { ControlDatagram, ControlEndpoint } from './control.ts';
import { newEnvelope } from './envelope.ts';
import type { Fabric } from './fabric.ts';
import { sendMessage } from './routing.ts';

const ARENA_BYTES = 128 * 1024;
/** Class selector 6, network control (RFC 4594). */
const TRAFFIC_CLASS = 0xc0;
const IPV4_BYTES = 4;
const UNCOUNTED = new Meter();
let arena: Arena | undefined;

function frameOf({ from, to, bytes }: ControlDatagram): Packet {
  const frame = buildPacket({
    source: from.address,
    destination: to.address,
    protocol: Protocol.udp,
    trafficClass: TRAFFIC_CLASS,
    sourcePort: from.port,
    destinationPort: to.port,
    payload: bytes,
  });
  arena ??= new Arena(ARENA_BYTES);
  arena.reset();
  return arena.load(frame, to.address.length === IPV4_BYTES ? 'ipv4' : 'ipv6', 0);
}

/** Hands the datagram to the NIC of `site`. Like any on a link, it may be lost. */
export function sendControlFrame(
  fabric: Fabric,
  site: string,
  partition: number,
  datagram: ControlDatagram,
): void {
  const { from, to } = datagram;
  if (from.address.length !== to.address.length) {
    fabric.counters.unsent++;
    return;
  }
  const batch = new Batch();
  batch.add(frameOf(datagram));
  const envelope = newEnvelope({
    job: 0,
    replyTo: '',
    from: site,
    partition,
    probe: true,
    controlSource: from,
  });
  sendMessage(fabric, 'nic', envelope, batch);
}

/**
 * What a frame that has crossed a link holds, or undefined if it was damaged. A NAT on a link keeps no table
 * by which an answer could come back, so the datagram is given the source that it was sent from.
 */
export function readControlFrame(packet: Packet, from: ControlEndpoint): ControlDatagram | undefined {
  const { ip: layout, view, memory } = packet;
  if (layout.parse(view, packet.start, packet.end) !== 'ok' || layout.protocol !== Protocol.udp)
    return undefined;
  const { source, destination, addressLength, transport: at, end } = layout;
  const addressesEnd = destination + addressLength;
  const seed = pseudoHeaderSum(memory.sum(source, addressesEnd, UNCOUNTED), Protocol.udp, end - at);
  const isSound =
    udp.datagramEnd(view, at, end) === end &&
    add(seed, memory.sum(at, end, UNCOUNTED)) === VALID &&
    (layout.version === 6 || memory.sum(packet.start, at, UNCOUNTED) === VALID);
  if (!isSound) return undefined;
  const address = memory.bytes.slice(destination, addressesEnd);
  const to = { address, port: view.getUint16(at + udp.Field.destinationPort) };
  return { from, to, bytes: memory.bytes.subarray(at + udp.HEADER_LENGTH, end) };
}
