// Which layer each assigned number announces.

import { EtherType, Port, Protocol, shim } from '@underpass/codecs/wire';
import type { PlaneName } from '@underpass/dataplane';
import type { SpanKind } from './span.ts';

const BY_ETHER_TYPE = new Map<number, SpanKind>([
  [EtherType.ipv4, 'ipv4'],
  [EtherType.ipv6, 'ipv6'],
  [EtherType.arp, 'arp'],
  [EtherType.ethernet, 'ethernet'],
  [EtherType.nsh, 'nsh'],
  [EtherType.zeroPass, 'zero-pass'],
  [EtherType.zeroPassIpv6, 'zero-pass-ipv6'],
]);

const BY_PROTOCOL = new Map<number, SpanKind>([
  [Protocol.tcp, 'tcp'],
  [Protocol.udp, 'udp'],
  [Protocol.icmp, 'icmp'],
  [Protocol.icmpv6, 'icmpv6'],
  [Protocol.sctp, 'sctp'],
  [Protocol.gre, 'gre'],
  [Protocol.ipv4, 'ipv4'],
  [Protocol.ipv6, 'ipv6'],
  [Protocol.etherIp, 'etherip'],
]);

const BY_NEXT_PROTOCOL = new Map<number, SpanKind>([
  [shim.NextProtocol.ipv4, 'ipv4'],
  [shim.NextProtocol.ipv6, 'ipv6'],
  [shim.NextProtocol.ethernet, 'ethernet'],
  [shim.NextProtocol.nsh, 'nsh'],
]);

/** Each is also the name of a plane. Those that share a port are told apart by their headers. */
const BY_PORT = new Map<number, SpanKind & PlaneName>([
  [Port.lisp, 'lisp'],
  [Port.lispL2, 'lisp-l2'],
  [Port.gue, 'gue'],
  [Port.vxlan, 'vxlan'],
  [Port.vxlanGpe, 'vxlan-gpe'],
  [Port.geneve, 'geneve'],
]);

export function kindOfEtherType(etherType: number): SpanKind {
  return BY_ETHER_TYPE.get(etherType) ?? 'payload';
}

export function kindOfProtocol(protocol: number): SpanKind {
  return BY_PROTOCOL.get(protocol) ?? 'payload';
}

export function kindOfNextProtocol(nextProtocol: number): SpanKind {
  return shim.isShim(nextProtocol) ? 'shim' : (BY_NEXT_PROTOCOL.get(nextProtocol) ?? 'payload');
}

export function kindOfPort(port: number): (SpanKind & PlaneName) | undefined {
  return BY_PORT.get(port);
}

export function kindOfIpVersion(view: DataView, at: number, limit: number): SpanKind {
  const version = at < limit ? view.getUint8(at) >> 4 : 4;
  if (version === 4) return 'ipv4';
  return version === 6 ? 'ipv6' : 'payload';
}
