import { EtherType, ethernet, Header, type IpLayout, identify, Protocol, udp } from '@underpass/codecs/wire';

/** Scratch space, used within one call. */
const header = new Header();

/**
 * Where the IP header inside a tunnel packet lies, or 0. It sees through only those tunnel headers that stay right
 * when their payload is cut into segments, or when its checksum is written.
 */
export function findInnerIp(view: DataView, { protocol, transport, end, fragment }: IpLayout): number {
  if (fragment !== 'whole') return 0;
  if (protocol === Protocol.ipv4 || protocol === Protocol.ipv6) return transport;
  const isUdp = protocol === Protocol.udp;
  if (isUdp && udp.datagramEnd(view, transport, end) !== end) return 0;
  const port = isUdp ? view.getUint16(transport + udp.Field.destinationPort) : 0;
  const at = isUdp ? transport + udp.HEADER_LENGTH : transport;
  const plane = identify(protocol, port, view, at, end);
  if (!plane) return 0;

  plane.format.read(view, at, end, header);
  const { kind, payload } = header;
  if (header.fault || header.isControl || header.dependsOnPayload || header.remoteCount > 0) return 0;
  if (kind !== 'ethernet') return kind === 'ipv4' || kind === 'ipv6' ? payload : 0;
  const length = ethernet.headerLength(view, payload, end);
  const etherType = length && ethernet.etherType(view, payload, length);
  return etherType === EtherType.ipv4 || etherType === EtherType.ipv6 ? payload + length : 0;
}
