// Between sites, a LISP control message is a UDP datagram on their link.

import { add, finishUdp, Meter, pseudoHeaderSum, sum, VALID } from '@underpass/checksum';
import { ip, Protocol, udp } from '@underpass/codecs/wire';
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
  const version = to.address.length === IPV4_BYTES ? 4 : 6;
  const length = udp.HEADER_LENGTH + bytes.length;
  const addresses = Uint8Array.of(...from.address, ...to.address);
  arena ??= new Arena(ARENA_BYTES);
  arena.reset();
  const packet = arena.allocate(ip.headerLength(version) + length, version === 4 ? 'ipv4' : 'ipv6', 0);
  const { view, start, end } = packet;
  const at = end - length;
  const header = {
    version,
    trafficClass: TRAFFIC_CLASS,
    ttl: ip.DEFAULT_TTL,
    protocol: Protocol.udp,
  } as const;
  arena.bytes.set(addresses, start + ip.addressesField(version));
  ip.write(view, start, header, packet.length);
  udp.write(view, at, from.port, to.port, length);
  arena.bytes.set(bytes, at + udp.HEADER_LENGTH);
  const seed = pseudoHeaderSum(sum(addresses), Protocol.udp, length);
  view.setUint16(at + udp.Field.checksum, finishUdp(add(seed, arena.sum(at, end, UNCOUNTED))));
  return packet;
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
