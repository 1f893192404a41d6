// Sees through the tunnel headers that stay right when their payload is cut or its checksum is written.
// Each function returns where the inner IP header lies, or 0.

import {
  EtherType,
  ethernet,
  geneve,
  gre,
  gue,
  type IpLayout,
  lisp,
  Port,
  Protocol,
  shim,
  udp,
  vxlan,
} from '@underpass/codecs/wire';

/** The shortest IP header is longer than any fixed tunnel header. */
const SHORTEST_PAYLOAD = 20;

export function findInnerIp(view: DataView, { protocol, transport: at, end, fragment }: IpLayout): number {
  if (fragment !== 'whole' || at + SHORTEST_PAYLOAD > end) return 0;
  if (protocol === Protocol.ipv4 || protocol === Protocol.ipv6) return at;
  if (protocol === Protocol.gre) return behindGre(view, at, end);
  if (protocol !== Protocol.udp || udp.datagramEnd(view, at, end) !== end) return 0;

  const header = at + udp.HEADER_LENGTH;
  switch (view.getUint16(at + udp.Field.destinationPort)) {
    case Port.vxlan:
    case Port.lispL2:
      return view.getUint16(header) & vxlan.Flag.remoteChecksum
        ? 0
        : behindEthernet(view, header + vxlan.HEADER_LENGTH, end);
    case Port.vxlanGpe:
      return behindGpe(view, header, end);
    case Port.lisp:
      if (view.getUint8(header) & lisp.Flag.key) return 0;
      return view.getUint8(header) & lisp.Flag.protocol
        ? behindGpe(view, header, end)
        : header + lisp.HEADER_LENGTH;
    case Port.geneve:
      return behindGeneve(view, header, end);
    case Port.gue:
      return behindGue(view, header, end);
    default:
      return 0;
  }
}

function behindEthernet(view: DataView, frame: number, end: number): number {
  const length = ethernet.headerLength(view, frame, end);
  return length && isIp(ethernet.etherType(view, frame, length)) ? frame + length : 0;
}

function isIp(etherType: number): boolean {
  return etherType === EtherType.ipv4 || etherType === EtherType.ipv6;
}

function behindType(view: DataView, etherType: number, payload: number, end: number): number {
  if (etherType === EtherType.ethernet) return behindEthernet(view, payload, end);
  return isIp(etherType) ? payload : 0;
}

function behindGre(view: DataView, at: number, end: number): number {
  const flags = view.getUint16(at);
  if (flags & ~gre.Flag.key) return 0;
  return behindType(view, view.getUint16(at + gre.Field.etherType), at + gre.headerLength(flags), end);
}

function behindGpe(view: DataView, at: number, end: number): number {
  const next = view.getUint8(at + lisp.Field.nextProtocol);
  const payload = at + lisp.HEADER_LENGTH;
  if (next === shim.NextProtocol.ethernet) return behindEthernet(view, payload, end);
  return next === shim.NextProtocol.ipv4 || next === shim.NextProtocol.ipv6 ? payload : 0;
}

function behindGeneve(view: DataView, at: number, end: number): number {
  const payload = at + geneve.headerLength(view, at, end);
  for (
    let option = at + geneve.HEADER_LENGTH;
    option < payload;
    option += geneve.optionLength(view, option)
  ) {
    if (geneve.isOption(view, option, geneve.REMOTE_CHECKSUM_OPTION)) return 0;
  }
  return payload === at ? 0 : behindType(view, view.getUint16(at + geneve.Field.etherType), payload, end);
}

function behindGue(view: DataView, at: number, end: number): number {
  if (gue.variant(view, at) === 1) return at;
  const isData = view.getUint8(at) < gue.CONTROL;
  if (!isData || view.getUint16(at + gue.Field.flags) & ~gue.Flag.group) return 0;
  const payload = at + gue.headerLength(view, at);
  const protocol = view.getUint8(at + gue.Field.protocol);
  if (protocol === Protocol.etherIp) return behindEthernet(view, payload + gue.ETHER_IP_LENGTH, end);
  return protocol === Protocol.ipv4 || protocol === Protocol.ipv6 ? payload : 0;
}
