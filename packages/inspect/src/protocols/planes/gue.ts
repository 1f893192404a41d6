// Generic UDP Encapsulation, with its extensions. Its layout is in the codec.

import { add, finish, fold, subtract, VALID } from '@underpass/checksum';
import {
  EtherType,
  gre,
  gue,
  Header,
  PLANE_TABLE,
  Protocol,
  readGueFragment,
  udp,
} from '@underpass/codecs/wire';
import { type Finding, finding } from '../../judge/finding.ts';
import { unjudged, unmetered } from '../../judge/sums.ts';
import { bytesOf, type Entry, type Next, type Piece, type Rule, type Walk } from '../../walk/entry.ts';
import { holdsIp, holdsPacket } from '../../walk/evidence.ts';
import type { Span } from '../../walk/span.ts';
import { fragmentEntry, payloadEntry } from '../data.ts';
import { payloadOf, readPlane } from './plane.ts';

/** Scratch space, used within one call. */
const layout = new gue.Layout();
const trial = new Header();

const checksumRule: Rule = (span, walk, memory) => {
  const { view } = walk;
  if (!announces(view, span, gue.Flag.checksum)) return undefined;
  const field = span.start + layout.checksum;
  const end = span.payload + view.getUint16(field + gue.ChecksumField.coverage);
  const skipped = unjudged(view, span, field, end);
  if (skipped) return blameCoverage(skipped, span);

  const addresses = span.header?.sentAddressSum ?? span.addressSum;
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
export const GUE1: Partial<Entry> = {
  recognises: (view, carrier, isExpected) => holdsIp(view, carrier.payload, carrier, isExpected),
  step: stepOverGue,
};

export const GUE: Partial<Entry> = {
  recognises,
  step: stepOverGue,
  rules: [checksumRule, crcRule],
  piece: pieceOf,
};

function recognises(view: DataView, carrier: Span, isExpected: boolean): boolean {
  const { payload: at, limit } = carrier;
  PLANE_TABLE.gue.format.read(view, at, limit, trial);
  if (trial.fault) return false;
  if (trial.length === 0) return isExpected && holdsIp(view, at, carrier, true);
  if (isExpected) return view.getUint8(at + gue.Field.protocol) !== 0;
  const { kind, payload } = trial;
  if (kind) return holdsPacket(EtherType[kind], view, payload, carrier);
  if (trial.next !== Protocol.gre || payload + gre.HEADER_LENGTH > limit) return false;
  PLANE_TABLE.nvgre.format.read(view, payload, limit, trial);
  return holdsPacket(trial.next, view, trial.payload, carrier);
}

function stepOverGue(span: Span, walk: Walk): Next {
  const { view } = walk;
  const name = PLANE_TABLE.gue1.format.recognises(view, span.start, span.limit) ? 'gue1' : 'gue';
  if (name !== span.kind) return walk.become(span, name);
  const header = readPlane(span, walk, PLANE_TABLE[name]);
  if (walk.isInStream && span.depth === 0) span.plane = 'gte';
  if (header.fault) return header.fault === 'unreadable' ? payloadOf(header, walk) : undefined;
  if (header.isControl) return payloadEntry;
  if (header.isEncrypted) return walk.announceUnread('GUE with a payload transform, encrypted');
  if (header.fragment && span.within === 'packet') walk.nextWithin = 'fragment';
  if (header.fragment && view.getUint16(header.fragment) & gue.FRAGMENT_OFFSET) return fragmentEntry;
  if (header.sentAddressSum !== undefined) walk.nextAddressSum = header.sentAddressSum;
  return payloadOf(header, walk);
}

function pieceOf(span: Span, view: DataView): Piece | undefined {
  const { header, ip } = span;
  if (!header?.fragment || header.isEncrypted) return undefined;
  const { id, offset, isLast } = readGueFragment(view, header.fragment);
  const addresses = ip.version ? bytesOf(view, ip.source, ip.destination + ip.addressLength) : [];
  return {
    key: `gue ${addresses.join()} ${header.instance} ${id}`,
    offset,
    isLast,
    data: bytesOf(view, span.payload, span.end),
    depth: span.depth,
    head: headOfWhole(header),
    seal: () => true,
    link: 'gue',
    addressSum: header.sentAddressSum ?? span.addressSum,
  };
}

/** The reassembled packet is given a plain GUE header, which keeps the protocol, the group and the sender's address sum. */
function headOfWhole({ next, instance, hasInstance, sentAddressSum }: Header): Uint8Array {
  layout.arrange(
    (hasInstance ? gue.Flag.group : 0) | (sentAddressSum === undefined ? 0 : gue.Flag.natChecksum),
  );
  const head = new Uint8Array(layout.length);
  const view = new DataView(head.buffer);
  layout.write(view, 0, next);
  if (hasInstance) view.setUint32(layout.group, instance);
  if (sentAddressSum !== undefined) view.setUint16(layout.natChecksum, sentAddressSum);
  return head;
}

/** Fills `layout` if the header is sound and has the flag. */
function announces(view: DataView, span: Span, flag: number): boolean {
  if (!span.header?.dependsOnPayload) return false;
  layout.parse(view, span.start, span.limit);
  return (layout.flags & flag) !== 0;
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
