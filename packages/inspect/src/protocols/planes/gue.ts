// Generic UDP Encapsulation, with its extensions. Its layout is in the codec.

import { add, finish, fold, subtract, VALID } from '@underpass/checksum';
import { EtherType, gre, gte, gue, Port, Protocol, udp } from '@underpass/codecs/wire';
import { eightsAsBytes, type Fields, flagsIn, nameIn, wordsAsBytes } from '../../dissect/fields.ts';
import { type Finding, finding } from '../../judge/finding.ts';
import { unjudged, unmetered } from '../../judge/sums.ts';
import {
  bytesOf,
  defineEntry,
  type Entry,
  type Next,
  type Piece,
  type Rule,
  type Walk,
} from '../../walk/entry.ts';
import { holdsFrame, holdsIp, holdsPacket } from '../../walk/evidence.ts';
import { describeRemotePairs, RemotePair } from '../../walk/remote-checksums.ts';
import { Space } from '../../walk/space.ts';
import type { Span } from '../../walk/span.ts';
import { fragmentEntry, payloadEntry } from '../data.ts';

const FRAGMENT_IDENTIFICATION_LENGTH = 5;
const gueFlags = flagsIn(gue.Flag);
const privateFlags = flagsIn({ remoteChecksum: gue.LINUX_REMOTE_CHECKSUM });
const controlTypeName = nameIn(gte.ControlType);
const layout = new gue.Layout();

const checksumRule: Rule = (span, walk, memory) => {
  const { view } = walk;
  if (!announces(view, span, gue.Flag.checksum)) return undefined;
  const field = span.start + layout.checksum;
  const end = span.payload + view.getUint16(field + gue.ChecksumField.coverage);
  const skipped = unjudged(view, span, field, end);
  if (skipped) return blameCoverage(skipped, span);

  const addresses = layout.natChecksum ? view.getUint16(span.start + layout.natChecksum) : span.addressSum;
  const total = add(fold(addresses + portsOf(span, walk)), memory.sum(span.start, end, unmetered));
  const found = view.getUint16(field);
  if (total === VALID) return finding(span, 'matches', field, found, found);
  return finding(span, 'mismatch', field, found, finish(subtract(total, found)));
};

/** The CRC is made first, with both fields zero, so the checksum covers it. */
const crcRule: Rule = (span, { view }, { bytes }) => {
  if (!announces(view, span, gue.Flag.crc)) return undefined;
  const field = span.start + layout.crc + gue.CrcField.crc;
  const end = span.payload + view.getUint16(span.start + layout.crc + gue.CrcField.coverage);
  const skipped = unjudged(view, span, field, end, 4);
  if (skipped) return { ...blameCoverage(skipped, span), layer: 'gue-crc' };

  const expected = gue.crc(bytes, span.start, layout, end);
  const found = view.getUint32(field);
  return finding(span, found === expected ? 'matches' : 'mismatch', field, found, expected, 'gue-crc');
};

/** A bare IP packet in UDP, which Linux also calls FOU. It has no header, so its span is empty. */
export const gue1Entry: Entry = defineEntry({
  name: 'gue1',
  role: 'plane',
  isFoundAnywhere: true,
  recognises: (view, carrier, isExpected) => holdsIp(view, carrier.payload, carrier, isExpected),
  step: (span, walk) => (isVariant1(walk.view, span) ? walk.announceIp(span) : walk.become(span, gueEntry)),
  describe: () => 'no header',
});

export const gueEntry: Entry = defineEntry({
  name: 'gue',
  role: 'plane',
  announcedBy: { udpPort: [Port.gue] },
  isFoundAnywhere: true,
  recognises,
  step: stepOverGue,
  describe: describeGue,
  rules: [checksumRule, crcRule],
  piece: pieceOf,
});

function isVariant1(view: DataView, span: Span): boolean {
  return span.holds(1) && gue.variant(view, span.start) === 1;
}

function recognises(view: DataView, carrier: Span, isExpected: boolean): boolean {
  const at = carrier.payload;
  if (layout.parse(view, at, carrier.limit) !== 'ok') return isExpected && holdsIp(view, at, carrier, true);
  const inner = at + layout.length;
  const protocol = view.getUint8(at + gue.Field.protocol);
  if (isExpected) return protocol !== 0;
  if (protocol === Protocol.ipv4) return holdsPacket(EtherType.ipv4, view, inner, carrier);
  if (protocol === Protocol.ipv6) return holdsPacket(EtherType.ipv6, view, inner, carrier);
  if (protocol === Protocol.etherIp) return holdsFrame(view, inner + gue.ETHER_IP_LENGTH, carrier, false);
  if (protocol !== Protocol.gre || inner + gre.HEADER_LENGTH > carrier.limit) return false;
  const packet = inner + gre.headerLength(view.getUint16(inner));
  return holdsPacket(view.getUint16(inner + gre.Field.etherType), view, packet, carrier);
}

function stepOverGue(span: Span, walk: Walk): Next {
  const { view } = walk;
  if (isVariant1(view, span)) return walk.become(span, gue1Entry);
  const result = layout.parse(view, span.start, span.limit);
  if (result === 'unknown-flag') {
    span.claim(gue.headerLength(view, span.start));
    return walk.announceUnread('GUE with a flag that is not known');
  }
  if (span.holds(1) && gue.variant(view, span.start) !== 0)
    span.refuse(`its variant is ${gue.variant(view, span.start)}`);
  if (!span.claimMeasured(result === 'ok' ? layout.length : 0)) return undefined;

  const { fragment, transform, remoteChecksum, natChecksum } = layout;
  const fragmentWord = fragment ? view.getUint16(span.start + fragment) : 0;
  if (view.getUint8(span.start) & gue.CONTROL) return payloadEntry;
  if (transform) return walk.announceUnread('GUE with a payload transform, encrypted');
  if (fragmentWord & (gue.FRAGMENT_OFFSET | gue.MORE_FRAGMENTS) && span.within === 'packet')
    walk.nextWithin = 'fragment';
  if (fragmentWord & gue.FRAGMENT_OFFSET) return fragmentEntry;
  if (natChecksum) walk.nextAddressSum = view.getUint16(span.start + natChecksum);
  if (remoteChecksum) {
    const pair = span.start + remoteChecksum;
    walk.remoteChecksums.addPairs(span, pair, pair + RemotePair.length, span.payload);
  }
  const protocol = fragment ? fragment + gue.FragmentField.protocol : gue.Field.protocol;
  return walk.announce(Space.ipProtocol, view.getUint8(span.start + protocol));
}

/** The whole is given a bare GUE header, which names its protocol. */
function pieceOf(span: Span, view: DataView): Piece | undefined {
  if (!announces(view, span, gue.Flag.fragment) || layout.transform) return undefined;
  const at = span.start + layout.fragment;
  const word = view.getUint16(at + gue.FragmentField.offset);
  if (!(word & (gue.FRAGMENT_OFFSET | gue.MORE_FRAGMENTS))) return undefined;
  const { ip } = span;
  const addresses = ip.version ? bytesOf(view, ip.source, ip.destination + ip.addressLength) : [];
  const identification = bytesOf(
    view,
    at + gue.FragmentField.protocol,
    at + gue.FragmentField.identification + FRAGMENT_IDENTIFICATION_LENGTH,
  );
  return {
    key: `gue ${addresses.join()} ${identification.join()}`,
    offset: word & gue.FRAGMENT_OFFSET,
    isLast: !(word & gue.MORE_FRAGMENTS),
    data: bytesOf(view, span.payload, span.end),
    depth: span.depth,
    head: Uint8Array.of(0, view.getUint8(at + gue.FragmentField.protocol), 0, 0),
    seal: () => true,
    link: 'gue',
    addressSum: layout.natChecksum ? view.getUint16(span.start + layout.natChecksum) : span.addressSum,
  };
}

/** Fills `layout` if the header is sound and has the flag. */
function announces(view: DataView, span: Span, flag: number): boolean {
  const hasFlag = span.holds(gue.HEADER_LENGTH) && view.getUint16(span.start + gue.Field.flags) & flag;
  return Boolean(hasFlag) && layout.parse(view, span.start, span.limit) === 'ok';
}

/** In a whole packet, bytes are missing only because the coverage is wrong. */
function blameCoverage(skipped: Finding, span: Span): Finding {
  return skipped.cause === 'cut' && span.isWhole ? { ...skipped, cause: 'mismatch' } : skipped;
}

function portsOf({ outer }: Span, { view, connectionPorts }: Walk): number {
  if (!outer) return connectionPorts;
  return (
    view.getUint16(outer.start + udp.Field.sourcePort) +
    view.getUint16(outer.start + udp.Field.destinationPort)
  );
}

function describeGue(fields: Fields): string {
  const { first, protocol, flags: flagsField } = gue.Field;
  fields.bits('variant', first, 1, 0xc0);
  const isControl = fields.bits('control', first, 1, gue.CONTROL);
  fields.bits('fields length', first, 1, 0x1f, wordsAsBytes);
  const nameOf = isControl ? controlTypeName : fields.namesOf(Space.ipProtocol);
  const type = fields.number(isControl ? 'control type' : 'protocol', protocol, 1, nameOf);
  const flags = fields.flags('flags', flagsField, 2, gueFlags);

  if (layout.parse(fields.view, fields.start, fields.start + fields.length) === 'ok')
    describeExtensions(fields);
  const content = `${isControl ? 'control, ' : ''}${nameOf(type) ?? type}`;
  return flags === 0 ? content : `${content} [${gueFlags(flags)}]`;
}

function describeExtensions(fields: Fields): void {
  const { group, security, fragment, transform, remoteChecksum, checksum, natChecksum, crc, linuxPrivate } =
    layout;
  if (group) fields.number('group', group, 4);
  if (security) describeSecurity(fields, security, layout.flags);
  if (fragment) describeFragment(fields, fragment);
  if (transform) {
    fields.hex('transform type', transform + gue.TransformField.type, 1);
    fields.number(
      'transformed protocol',
      transform + gue.TransformField.protocol,
      1,
      fields.namesOf(Space.ipProtocol),
    );
    fields.hex('transform info', transform + gue.TransformField.info, 2);
  }
  if (remoteChecksum) describeRemotePairs(fields, remoteChecksum, remoteChecksum + RemotePair.length);
  if (checksum) {
    fields.hex('checksum', checksum + gue.ChecksumField.checksum, 2);
    fields.number('checksum coverage', checksum + gue.ChecksumField.coverage, 2);
  }
  if (natChecksum) fields.hex('nat address sum', natChecksum, 2);
  if (crc) {
    fields.number('crc coverage', crc + gue.CrcField.coverage, 2);
    fields.hex('crc', crc + gue.CrcField.crc, 4);
  }
  if (linuxPrivate) fields.flags('private flags', linuxPrivate, 4, privateFlags);
  // Linux's dialect puts its remote checksum last.
  fields.list.sort((a, b) => a.offset - b.offset);
  const last = fields.list.at(-1);
  const used = last ? last.offset + last.length - fields.start : gue.HEADER_LENGTH;
  fields.data('surplus', Math.ceil(used / 4) * 4);
}

function describeSecurity(fields: Fields, at: number, flags: number): void {
  if ((flags & gue.Flag.security) !== gue.Security.hmac) {
    fields.data('cookie', at, gue.securityLength(flags));
    return;
  }
  fields.number('hmac key id', at + gue.HmacField.keyId, 4);
  fields.number('hmac payload offset', at + gue.HmacField.payloadOffset, 2);
  fields.number('hmac payload length', at + gue.HmacField.payloadLength, 2);
  fields.data('hmac', at + gue.HmacField.digest, gue.HMAC_DIGEST_LENGTH);
}

function describeFragment(fields: Fields, at: number): void {
  const { offset, protocol, identification } = gue.FragmentField;
  fields.bits('fragment offset', at + offset, 2, gue.FRAGMENT_OFFSET, eightsAsBytes);
  fields.bits('more fragments', at + offset, 2, gue.MORE_FRAGMENTS);
  fields.number('fragmented protocol', at + protocol, 1, fields.namesOf(Space.ipProtocol));
  fields.data('identification', at + identification, FRAGMENT_IDENTIFICATION_LENGTH);
}
