import { Protocol, Space } from '../../net/numbers.ts';
import { defineFormat, type Format, REMOTE_PAIR_LENGTH } from '../format.ts';
import type { Header } from '../header.ts';
import { describeGue } from './fields.ts';
import * as gue from './wire.ts';

const { Flag } = gue;
const PER_PACKET_FLAGS = Flag.security | Flag.fragment | Flag.transform | Flag.checksum | Flag.crc;

/** Scratch space, used within one call. */
const layout = new gue.Layout();

/** The engine writes variant 0 itself, because that takes the site's keys and may change the payload. */
export const gueFormat: Format = defineFormat({
  title: 'Generic UDP Encapsulation',
  payloads: ['ipv4', 'ipv6', 'ethernet'],
  isDistinctive: true,
  read,
  describe: describeGue,
});

export const gue1Format: Format = defineFormat({
  title: 'GUE variant 1: bare IP in UDP',
  payloads: ['ipv4', 'ipv6'],
  isDistinctive: true,
  recognises: isVariant1,
  read,
  describe: () => 'no header',
});

/** It reads one message of a stream, without the length before it. `GteReader` cuts a stream into messages. */
export const gteFormat: Format = defineFormat({
  ...gueFormat,
  title: 'Generic TCP Encapsulation',
  isDistinctive: false,
});

function isVariant1(view: DataView, at: number, end: number): boolean {
  return at < end && gue.variant(view, at) === 1;
}

/** Reads either variant, in the drafts' dialect or in Linux's. */
function read(view: DataView, at: number, end: number, header: Header): void {
  if (isVariant1(view, at, end)) {
    header.open(at, 0, end);
    header.announceIp(view, end);
  } else if (header.open(at, gue.HEADER_LENGTH, end)) {
    if (gue.variant(view, at) !== 0) header.fail('version', 'its variant is neither 0 nor 1');
    else if (header.claim(at, gue.headerLength(view, at), end)) readVariant0(view, at, end, header);
  }
}

function readVariant0(view: DataView, at: number, end: number, header: Header): void {
  const result = layout.parse(view, at, end);
  if (result === 'unknown-flag') header.fail('unreadable', 'GUE with a flag that is not known');
  if (result === 'malformed') header.fail('malformed', 'its flags announce fields that it cannot hold');
  if (result !== 'ok') return;

  const { group, transform, fragment, remoteChecksum, natChecksum } = layout;
  header.dependsOnPayload = (layout.flags & PER_PACKET_FLAGS) !== 0;
  header.isControl = (view.getUint8(at) & gue.CONTROL) !== 0;
  header.isEncrypted = transform !== 0;
  if (group) header.readInstance(view, at + group, 4);
  if (header.isControl) return;
  if (natChecksum) header.sentAddressSum = view.getUint16(at + natChecksum);
  if (remoteChecksum) {
    const pair = at + remoteChecksum;
    header.readRemotePairs(view, pair, pair + REMOTE_PAIR_LENGTH, header.payload);
  }
  const protocol = view.getUint8(
    at + (transform ? transform + gue.TransformField.protocol : gue.Field.protocol),
  );
  header.space = Space.ipProtocol;
  header.next = fragment ? readFragment(view, at + fragment, protocol, header) : protocol;
  if (!header.isEncrypted && !header.fragment) locateGuePayload(view, header.payload, end, header);
}

/** Returns the protocol of the packet that was cut (extensions, sections 5.3 and 5.5). */
function readFragment(view: DataView, field: number, protocol: number, header: Header): number {
  const word = view.getUint16(field + gue.FragmentField.offset);
  const original = view.getUint8(field + gue.FragmentField.protocol);
  if (word & (gue.FRAGMENT_OFFSET | gue.MORE_FRAGMENTS)) header.fragment = field;
  if (word & gue.FRAGMENT_RESERVED) header.fail('malformed', 'its fragment field has a reserved bit set');
  if (protocol !== (word & gue.FRAGMENT_OFFSET ? Protocol.none : original))
    header.fail('malformed', 'its protocol contradicts its fragment field');
  // A checksum left by RCO would have to be written in a piece of itself.
  if (header.remoteCount > 0) header.fail('malformed', 'it has both a fragment field and a remote checksum');
  return original;
}

/**
 * Sets `header.kind` and `header.payload` from the plain, whole payload in `[at, end)`. The reader does this itself,
 * unless the payload has first to be decrypted or reassembled.
 */
export function locateGuePayload(view: DataView, at: number, end: number, header: Header): void {
  header.announce(Space.ipProtocol, header.next);
  header.payload = at;
  const isFrame =
    header.next === Protocol.etherIp &&
    at + gue.ETHER_IP_LENGTH <= end &&
    view.getUint16(at) === gue.ETHER_IP_HEADER;
  if (!isFrame) return;
  header.kind = 'ethernet';
  header.payload += gue.ETHER_IP_LENGTH;
}

/** Reads the field at `Header.fragment`. All the fragments of one packet have the same `id`. */
export function readGueFragment(
  view: DataView,
  field: number,
): { id: number; offset: number; isLast: boolean } {
  const word = view.getUint16(field + gue.FragmentField.offset);
  // The original protocol and the identification, which make 48 bits.
  const id = view.getUint16(field + gue.FragmentField.protocol) * 2 ** 32 + view.getUint32(field + 4);
  return { id, offset: word & gue.FRAGMENT_OFFSET, isLast: !(word & gue.MORE_FRAGMENTS) };
}
