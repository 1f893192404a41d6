// From a record's first byte to its network packet.

import { CaptureError } from './error.ts';
import {
  ETHER_TYPE_IPV4,
  ETHER_TYPE_IPV6,
  etherTypeOfVersion,
  LinkHeader,
  LinkType,
  uint16At,
} from './link-header.ts';
import type { CaptureRecord } from './record.ts';

export const ETHERNET = { length: 14, etherType: 12, source: 6 } as const;

/** Smaller values are 802.3 lengths, or Linux's own protocol numbers. */
const MIN_ETHER_TYPE = 0x0600;
const TAG_LENGTH = 4;
const TAG_ETHER_TYPE = 2;
const PPP_FRAMING = 0xff03;
const PPP_ETHER_TYPES = new Map([
  [0x21, ETHER_TYPE_IPV4],
  [0x57, ETHER_TYPE_IPV6],
]);

const header = new LinkHeader();

/** Where a record's network packet starts, and what it is. */
export interface NetworkLayer {
  /** 0 if the link type is not known, or its header names a protocol that has no EtherType. */
  readonly etherType: number;
  /** An offset into the record's bytes, past any VLAN tags. */
  readonly start: number;
}

export function checkLinkType(linkType: number): void {
  const known: readonly number[] = Object.values(LinkType);
  if (known.includes(linkType)) return;
  throw new CaptureError(
    `link type ${linkType} is not supported; the supported types are ${known.join(', ')}`,
  );
}

/** Finds the network packet without copying it. Undefined if the record ends inside its link header. */
export function networkLayerOf({
  linkType,
  bytes,
}: Pick<CaptureRecord, 'linkType' | 'bytes'>): NetworkLayer | undefined {
  header.read(linkType, bytes);
  const { next, length } = header;
  if (next === 'ppp') return behindPpp(bytes, length);
  if (next === 'ethernet')
    return behindTags(bytes, length + ETHERNET.length, uint16At(bytes, length + ETHERNET.etherType));
  return behindTags(bytes, length, next === 'ip' ? etherTypeOfVersion(bytes[length]) : next);
}

function behindTags(bytes: Uint8Array, at: number, firstType: number): NetworkLayer | undefined {
  let start = at;
  let etherType = firstType;
  for (; isTag(etherType); start += TAG_LENGTH) etherType = uint16At(bytes, start + TAG_ETHER_TYPE);
  return start > bytes.length ? undefined : { etherType: etherType < MIN_ETHER_TYPE ? 0 : etherType, start };
}

/** A protocol number ends with its one odd byte (RFC 1661, section 2). */
function behindPpp(bytes: Uint8Array, frame: number): NetworkLayer | undefined {
  const at = frame + (uint16At(bytes, frame) === PPP_FRAMING ? 2 : 0);
  const first = bytes[at] ?? 0;
  const [protocol, start] = first & 1 ? [first, at + 1] : [uint16At(bytes, at), at + 2];
  return start > bytes.length ? undefined : { etherType: PPP_ETHER_TYPES.get(protocol) ?? 0, start };
}

function isTag(etherType: number): boolean {
  return etherType === 0x8100 || etherType === 0x88a8 || etherType === 0x9100;
}
