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
export * as neighbours from './net/neighbours.ts';
export * as nsh from './net/nsh.ts';
export { EtherType, Protocol, Space, type SpaceName } from './net/numbers.ts';
export * as sctp from './net/sctp.ts';
export * as tcp from './net/tcp.ts';
export * as transport from './net/transport.ts';
export * as udp from './net/udp.ts';
export * as zeroPass from './net/zero-pass.ts';
export * as zeroPassIpv6 from './net/zero-pass-ipv6.ts';
export {
  eightsAsBytes,
  type FieldList,
  flagsIn,
  hexOf,
  type Meaning,
  nameIn,
  type Part,
  spaced,
  wordsAsBytes,
} from './tunnels/fields.ts';
export {
  type Format,
  type GeneveOption,
  Outgoing,
  REMOTE_PAIR_LENGTH,
  writeRemotePairs,
} from './tunnels/format.ts';
export { hasCriticalOption, isRegisteredOption } from './tunnels/geneve/options.ts';
export * as geneve from './tunnels/geneve/wire.ts';
export * as shim from './tunnels/gpe/wire.ts';
export * as gre from './tunnels/gre/wire.ts';
export { locateGuePayload, readGueFragment } from './tunnels/gue/format.ts';
export * as gte from './tunnels/gue/gte.ts';
export { type GteListener, GteReader } from './tunnels/gue/gte-reader.ts';
export * as gue from './tunnels/gue/wire.ts';
export { type Fault, Header, NO_NEXT, PAYLOAD_KINDS, type PayloadKind } from './tunnels/header.ts';
export * as compact from './tunnels/lisp/compact.ts';
export { instanceFlag, readLispWords } from './tunnels/lisp/format.ts';
export * as lisp from './tunnels/lisp/wire.ts';
export {
  CAPABILITY_BITS,
  Capability,
  familyOn,
  identify,
  PLANE_NAMES,
  PLANE_TABLE,
  type Plane,
  type PlaneName,
  Port,
  recogniseAmong,
} from './tunnels/table.ts';
export * as vxlan from './tunnels/vxlan/wire.ts';
