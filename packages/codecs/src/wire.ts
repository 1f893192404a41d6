// The engine's view of the codecs: accessors that work in place and allocate nothing.
// Each takes a DataView and the offset of its header. A format's length function checks the bounds;
// its other accessors rely on that. This entry point is internal to the monorepo.

export { prefixContains, prefixesOverlap, prefixMatches, prefixOf, sameAddress } from './net/address.ts';
export {
  buildPacket,
  type Ends,
  ethernetFrame,
  fragmentsOf,
  ipPacket,
  type Markings,
  PacketBuilder,
  type PacketFields,
  type PacketSpec,
  viewOf,
} from './net/builder.ts';
export { crc32 } from './net/crc.ts';
export * as ethernet from './net/ethernet.ts';
export * as icmp from './net/icmp.ts';
export * as ip from './net/ip.ts';
export { IpLayout, type ParseResult } from './net/ip-layout.ts';
export * as ipv4 from './net/ipv4.ts';
export * as ipv6 from './net/ipv6.ts';
export { EtherType, Port, Protocol } from './net/numbers.ts';
export * as sctp from './net/sctp.ts';
export * as tcp from './net/tcp.ts';
export * as transport from './net/transport.ts';
export * as udp from './net/udp.ts';
export * as zeroPass from './net/zero-pass.ts';
export * as zeroPassIpv6 from './net/zero-pass-ipv6.ts';
export * as compact from './tunnel/compact.ts';
export * as geneve from './tunnel/geneve.ts';
export * as gre from './tunnel/gre.ts';
export * as gte from './tunnel/gte.ts';
export { type GteListener, GteReader } from './tunnel/gte-reader.ts';
export * as gue from './tunnel/gue.ts';
export * as lisp from './tunnel/lisp.ts';
export * as nsh from './tunnel/nsh.ts';
export * as shim from './tunnel/shim.ts';
export * as vxlan from './tunnel/vxlan.ts';
