// The link headers that captures of IP traffic start with (tcpdump.org/linktypes.html).
//
//   Ethernet   destination:48 | source:48 | (tag type:16 | tag:16)* | EtherType:16
//   loopback   address family:32, in either byte order
//   cooked     direction:16 | device type:16 | address length:16 | address:64 | EtherType:16
//   cooked 2   EtherType:16 | 0:16 | interface:32 | device type:16 | direction:8 | address length:8 | address:64

import { CaptureError } from './error.ts';
import type { CaptureRecord } from './record.ts';

export const LinkType = {
  null: 0,
  ethernet: 1,
  /** Raw IP under the number that most systems use for it internally. */
  rawLegacy: 12,
  raw: 101,
  loop: 108,
  linuxCooked: 113,
  ipv4: 228,
  ipv6: 229,
  linuxCooked2: 276,
} as const;

export const ETHER_TYPE_IPV4 = 0x0800;
export const ETHER_TYPE_IPV6 = 0x86dd;
/** Smaller values are 802.3 lengths, or Linux's own protocol numbers. */
const MIN_ETHER_TYPE = 0x0600;

export interface LinkHeader {
  readonly length: number;
  /** Where the EtherType is. Without one, the packet is IP or nothing that we know. */
  readonly etherType?: number;
  /** Where the sender's address is. */
  readonly source?: number;
}

export const ETHERNET = { length: 14, etherType: 12, source: 6 } as const;
const LOOPBACK: LinkHeader = { length: 4 };
const NO_HEADER: LinkHeader = { length: 0 };
const COOKED: LinkHeader = { length: 16, etherType: 14, source: 6 };
const COOKED_2: LinkHeader = { length: 20, etherType: 0, source: 12 };

const TAG_LENGTH = 4;
const TAG_ETHER_TYPE = 2;
const FAMILY_IPV4 = 2;
/** Linux, Windows, NetBSD and OpenBSD, FreeBSD, and macOS each have their own number for IPv6. */
const FAMILIES_IPV6 = [10, 23, 24, 28, 30];

/** Where a record's network packet starts, and what it is. */
export interface NetworkLayer {
  /** 0 if the link header names a protocol that has no EtherType. */
  readonly etherType: number;
  /** An offset into the record's bytes, past any VLAN tags. */
  readonly start: number;
}

export function linkHeaderOf(linkType: number): LinkHeader {
  switch (linkType) {
    case LinkType.ethernet:
      return ETHERNET;
    case LinkType.raw:
    case LinkType.rawLegacy:
    case LinkType.ipv4:
    case LinkType.ipv6:
      return NO_HEADER;
    case LinkType.null:
    case LinkType.loop:
      return LOOPBACK;
    case LinkType.linuxCooked:
      return COOKED;
    case LinkType.linuxCooked2:
      return COOKED_2;
    default:
      throw new CaptureError(
        `link type ${linkType} is not supported; the supported types are ${Object.values(LinkType).join(', ')}`,
      );
  }
}

export function checkLinkType(linkType: number): void {
  linkHeaderOf(linkType);
}

/** Finds the network packet without copying it. Undefined if the record ends inside its link header. */
export function networkLayerOf({
  linkType,
  bytes,
}: Pick<CaptureRecord, 'linkType' | 'bytes'>): NetworkLayer | undefined {
  const header = linkHeaderOf(linkType);
  let start = header.length;
  if (bytes.length < start) return undefined;
  let etherType: number;
  if (header.etherType !== undefined) etherType = uint16At(bytes, header.etherType);
  else etherType = header === LOOPBACK ? etherTypeOfFamily(bytes) : etherTypeOfVersion(bytes);

  for (; isTag(etherType); start += TAG_LENGTH) {
    if (bytes.length < start + TAG_LENGTH) return undefined;
    etherType = uint16At(bytes, start + TAG_ETHER_TYPE);
  }
  return { etherType: etherType < MIN_ETHER_TYPE ? 0 : etherType, start };
}

export function uint16At(bytes: Uint8Array, at: number): number {
  return ((bytes[at] ?? 0) << 8) | (bytes[at + 1] ?? 0);
}

function isTag(etherType: number): boolean {
  return etherType === 0x8100 || etherType === 0x88a8 || etherType === 0x9100;
}

function etherTypeOfFamily(bytes: Uint8Array): number {
  const family = bytes[0] || (bytes[3] ?? 0);
  if (family === FAMILY_IPV4) return ETHER_TYPE_IPV4;
  return FAMILIES_IPV6.includes(family) ? ETHER_TYPE_IPV6 : 0;
}

function etherTypeOfVersion(bytes: Uint8Array): number {
  const version = (bytes[0] ?? 0) >> 4;
  if (version === 4) return ETHER_TYPE_IPV4;
  return version === 6 ? ETHER_TYPE_IPV6 : 0;
}
