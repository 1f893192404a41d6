// What a record starts with, by its link type (tcpdump.org/linktypes.html). This entry point is internal.
//
//   Ethernet   destination:48 | source:48 | EtherType:16
//   loopback   address family:32, in either byte order
//   cooked     direction:16 | device type:16 | address length:16 | address:64 | EtherType:16
//   cooked 2   EtherType:16 | 0:16 | interface:32 | device type:16 | direction:8 | address length:8 | address:64
//   NFLOG      address family:8 | version:8 | group:16 | { length:16 | type:16 | value }, in the host's order
//   PKTAP      length:32 | record type:32 | link type:32 | interface:192 | flags:32 | ..., low bytes first
//   Cisco HDLC address:8 | control:8 | EtherType:16

export const LinkType = {
  null: 0,
  ethernet: 1,
  ppp: 9,
  /** Raw IP under the number that most systems use for it internally. */
  rawLegacy: 12,
  rawOpenBsd: 14,
  pppHdlc: 50,
  raw: 101,
  ciscoHdlc: 104,
  loop: 108,
  linuxCooked: 113,
  pppWithDirection: 204,
  ipv4: 228,
  ipv6: 229,
  nflog: 239,
  pktap: 258,
  linuxCooked2: 276,
} as const;

export const Cooked = {
  direction: 0,
  device: 2,
  addressLength: 4,
  address: 6,
  type: 14,
  length: 16,
} as const;
export const Cooked2 = {
  type: 0,
  interface: 4,
  device: 8,
  direction: 10,
  addressLength: 11,
  address: 12,
  length: 20,
} as const;
export const Pktap = { linkType: 8, interface: 12, flags: 36, length: 108 } as const;

export const ETHER_TYPE_IPV4 = 0x0800;
export const ETHER_TYPE_IPV6 = 0x86dd;
const ETHER_TYPE_VLAN = 0x8100;

const FAMILY_IPV4 = 2;
/** Linux, Windows, NetBSD and OpenBSD, FreeBSD, and macOS each have their own number for IPv6. */
const FAMILIES_IPV6 = [10, 23, 24, 28, 30];
const WORD = 4;
const COOKED_OUTGOING = 4;
const DEVICE_LOOPBACK = 772;
const NflogType = { packetHeader: 1, payload: 9 } as const;
/** By netfilter hook. Forwarding and postrouting see packets of both kinds. */
const HOOK_DIRECTIONS: readonly (Direction | undefined)[] = ['in', 'in', undefined, 'out'];
const PktapFlag = { incoming: 0x1, outgoing: 0x2, version2: 0x80000 } as const;
const Pktap2 = { length: 0, linkType: 6 } as const;

/** `loop`: on the loopback device, so the packet never meets a NIC. */
export type Direction = 'in' | 'out' | 'loop';

/** What the capturing system put before the packet, or in place of its link's header. */
export interface LinkHeader {
  readonly name: 'none' | 'loopback' | 'cooked' | 'cooked2' | 'nflog' | 'pktap' | 'hdlc' | 'direction';
  /** It exceeds the record's length if the record ends inside the header. */
  readonly length: number;
  /** What follows. A number is an EtherType, or one of Linux's own protocol numbers below those, or 0 for neither. */
  readonly next: 'ethernet' | 'ip' | 'ppp' | number;
  readonly direction?: Direction | undefined;
  /** Where the sender's link address is. */
  readonly source?: number;
  /** Where the packet ends, if more follows it. */
  readonly end?: number;
}

const ETHERNET: LinkHeader = { name: 'none', length: 0, next: 'ethernet' };
const RAW: LinkHeader = { name: 'none', length: 0, next: 'ip' };
const PPP: LinkHeader = { name: 'none', length: 0, next: 'ppp' };

/** Undefined for a link type that is not known. */
export function linkHeaderOf(linkType: number, bytes: Uint8Array): LinkHeader | undefined {
  switch (linkType) {
    case LinkType.ethernet:
      return ETHERNET;
    case LinkType.raw:
    case LinkType.rawLegacy:
    case LinkType.rawOpenBsd:
    case LinkType.ipv4:
    case LinkType.ipv6:
      return RAW;
    case LinkType.ppp:
    case LinkType.pppHdlc:
      // Cisco's routers label their own framing as PPP, and its address tells the two apart.
      return bytes[0] === 0x0f || bytes[0] === 0x8f ? linkHeaderOf(LinkType.ciscoHdlc, bytes) : PPP;
    case LinkType.pppWithDirection:
      return { name: 'direction', length: 1, next: 'ppp', direction: bytes[0] ? 'out' : 'in' };
    case LinkType.ciscoHdlc:
      return { name: 'hdlc', length: WORD, next: uint16At(bytes, 2) };
    case LinkType.null:
    case LinkType.loop:
      return { name: 'loopback', length: WORD, next: etherTypeOfFamily(bytes[0] || bytes[WORD - 1]) };
    case LinkType.linuxCooked:
      return readCooked('cooked', Cooked, bytes, uint16At(bytes, Cooked.direction));
    case LinkType.linuxCooked2:
      return readCooked('cooked2', Cooked2, bytes, bytes[Cooked2.direction]);
    case LinkType.nflog:
      return readNflog(bytes);
    case LinkType.pktap:
      return readPktap(bytes);
    default:
      return undefined;
  }
}

export function uint16At(bytes: Uint8Array, at: number): number {
  return ((bytes[at] ?? 0) << 8) | (bytes[at + 1] ?? 0);
}

export function etherTypeOfVersion(bytes: Uint8Array, at: number): number {
  const version = (bytes[at] ?? 0) >> 4;
  if (version === 4) return ETHER_TYPE_IPV4;
  return version === 6 ? ETHER_TYPE_IPV6 : 0;
}

function etherTypeOfFamily(family = 0): number {
  if (family === FAMILY_IPV4) return ETHER_TYPE_IPV4;
  return FAMILIES_IPV6.includes(family) ? ETHER_TYPE_IPV6 : 0;
}

function readCooked(
  name: 'cooked' | 'cooked2',
  { length, type, device, address }: typeof Cooked | typeof Cooked2,
  bytes: Uint8Array,
  packetType: number | undefined,
): LinkHeader {
  const etherType = uint16At(bytes, type);
  const way = packetType === COOKED_OUTGOING ? 'out' : 'in';
  return {
    name,
    length,
    next: hasStrayTag(bytes, length, etherType) ? ETHER_TYPE_VLAN : etherType,
    direction: uint16At(bytes, device) === DEVICE_LOOPBACK ? 'loop' : way,
    source: address,
  };
}

/** `tcpdump -i any` can name the protocol inside a VLAN tag, and yet leave the tag's last four bytes in. */
function hasStrayTag(bytes: Uint8Array, at: number, etherType: number): boolean {
  if (etherType !== ETHER_TYPE_IPV4 && etherType !== ETHER_TYPE_IPV6) return false;
  const tagType = uint16At(bytes, at + 2);
  if (etherTypeOfVersion(bytes, at) !== etherType)
    return tagType === etherType || tagType === ETHER_TYPE_VLAN;
  // A tag can pass for the start of an IP header, but only of one that claims 2,048 bytes or more.
  const isShort = bytes.length - at < ETHER_TYPE_IPV4;
  return tagType === etherType && isShort && etherTypeOfVersion(bytes, at + WORD) === etherType;
}

function readNflog(bytes: Uint8Array): LinkHeader {
  let next = etherTypeOfFamily(bytes[0]);
  let direction: Direction | undefined;
  for (let at = WORD; at + WORD <= bytes.length; ) {
    // Types are small, so the zero byte of one shows the byte order.
    const read = bytes[at + 2] === 0 ? uint16At : lowFirst16At;
    const [length, type] = [read(bytes, at), read(bytes, at + 2)];
    if (length < WORD) break;
    if (type === NflogType.payload)
      return { name: 'nflog', length: at + WORD, next, direction, end: at + length };
    if (type === NflogType.packetHeader) {
      next ||= uint16At(bytes, at + WORD);
      direction = HOOK_DIRECTIONS[bytes[at + WORD + 2] ?? -1];
    }
    at += Math.ceil(length / WORD) * WORD;
  }
  return { name: 'nflog', length: bytes.length, next: 'ip', direction };
}

function readPktap(bytes: Uint8Array): LinkHeader {
  const flags = lowFirst16At(bytes, Pktap.flags) | (lowFirst16At(bytes, Pktap.flags + 2) << 16);
  const isVersion2 = (flags & PktapFlag.version2) !== 0;
  const length = isVersion2 ? (bytes[Pktap2.length] ?? 0) : Math.max(Pktap.length, lowFirst16At(bytes, 0));
  const linkType = lowFirst16At(bytes, isVersion2 ? Pktap2.linkType : Pktap.linkType);
  const inner = linkType === LinkType.pktap ? undefined : linkHeaderOf(linkType, bytes.subarray(length));
  const direction = flags & PktapFlag.outgoing ? 'out' : flags & PktapFlag.incoming ? 'in' : undefined;
  return { name: 'pktap', length: length + (inner?.length ?? 0), next: inner?.next ?? 0, direction };
}

function lowFirst16At(bytes: Uint8Array, at: number): number {
  return (bytes[at] ?? 0) | ((bytes[at + 1] ?? 0) << 8);
}
