// Map-Request (RFC 9301 section 5.2), with the I and N flags of publish/subscribe (RFC 9437).
//
//   1:4 | A M P S p s R I | 0:5 | L D | ITR-RLOC count - 1:5 | record count:8
//   nonce:64 | source EID | ITR-RLOCs
//   each record   N:1 | 0:7 | mask length:8 | EID
//   a mapping record if M is set; the xTR-ID trailer if I is set

import { FormatError } from '../error.ts';
import { flag, type Reader, type Writer } from './cursor.ts';
import {
  RECORD_COUNT_MASK,
  readIdentity,
  writeFirstWord,
  writeIdentity,
  type XtrIdentity,
} from './header.ts';
import { type Eid, type Rloc, readEid, readRloc, writeEid, writeRloc } from './lcaf.ts';
import {
  type EidPrefix,
  type MappingRecord,
  prefixLengthFor,
  readEidPrefix,
  readRecords,
  writeRecord,
} from './record.ts';

export interface RequestRecord {
  readonly eid: EidPrefix;
  /** The N flag: send a Map-Notify now and on each change. The request needs an `identity`. */
  readonly subscribe?: boolean;
}

export interface MapRequest {
  readonly type: 'map-request';
  readonly nonce: bigint;
  readonly authoritative?: boolean;
  /** An RLOC-probe. */
  readonly probe?: boolean;
  /** A Solicit-Map-Request. */
  readonly smr?: boolean;
  readonly proxyItr?: boolean;
  /** Sent because of a Solicit-Map-Request. */
  readonly smrInvoked?: boolean;
  /** The D flag: no Map-Reply is wanted. */
  readonly dontReply?: boolean;
  readonly sourceEid?: Eid | undefined;
  /** Where answers go; those that are not IP addresses are left out. None at all ends a subscription. */
  readonly itrRlocs: readonly Rloc[];
  /** Those whose EID is of a kind that we do not know are left out. */
  readonly records: readonly RequestRecord[];
  /** The sender's own mapping for the source EID. */
  readonly mapping?: MappingRecord | undefined;
  readonly identity?: XtrIdentity | undefined;
}

const Flag = {
  authoritative: 0x0800_0000,
  mapping: 0x0400_0000,
  probe: 0x0200_0000,
  smr: 0x0100_0000,
  proxyItr: 0x0080_0000,
  smrInvoked: 0x0040_0000,
  identity: 0x0010_0000,
  dontReply: 0x0000_2000,
} as const;
const ITR_RLOC_COUNT_SHIFT = 8;
const MAX_ITR_RLOCS = 32;
const SUBSCRIBE = 0x80;

export function readMapRequest(reader: Reader, word: number): MapRequest {
  return {
    type: 'map-request',
    authoritative: (word & Flag.authoritative) !== 0,
    probe: (word & Flag.probe) !== 0,
    smr: (word & Flag.smr) !== 0,
    proxyItr: (word & Flag.proxyItr) !== 0,
    smrInvoked: (word & Flag.smrInvoked) !== 0,
    dontReply: (word & Flag.dontReply) !== 0,
    nonce: reader.u64('the nonce'),
    sourceEid: readEid(reader),
    itrRlocs: readItrRlocs(reader, ((word >>> ITR_RLOC_COUNT_SHIFT) % MAX_ITR_RLOCS) + 1),
    records: readRequestRecords(reader, word & RECORD_COUNT_MASK),
    mapping: word & Flag.mapping ? readRecords(reader, 1)[0] : undefined,
    identity: word & Flag.identity ? readIdentity(reader) : undefined,
  };
}

function readItrRlocs(reader: Reader, count: number): Rloc[] {
  const rlocs: Rloc[] = [];
  for (let index = 0; index < count; index++) {
    const rloc = readRloc(reader);
    if (rloc) rlocs.push(rloc);
  }
  return rlocs;
}

function readRequestRecords(reader: Reader, count: number): RequestRecord[] {
  const records: RequestRecord[] = [];
  for (let index = 0; index < count; index++) {
    const subscribe = (reader.u8('a request record') & SUBSCRIBE) !== 0;
    const eid = readEidPrefix(reader, reader.u8('a mask length'));
    if (eid) records.push({ eid, subscribe });
  }
  return records;
}

export function writeMapRequest(writer: Writer, request: MapRequest): void {
  writeFirstWord(writer, request.type, requestFlags(request), request.records.length);
  writer.u64(request.nonce, 'the nonce');
  writeEid(writer, request.sourceEid);
  // The count cannot say zero, so an empty list is written as one address of AFI 0.
  if (request.itrRlocs.length === 0) writeEid(writer, undefined);
  for (const { address, planes } of request.itrRlocs) writeRloc(writer, address, planes);
  for (const { eid, subscribe } of request.records) {
    writer.u8(flag(subscribe, SUBSCRIBE), 'the record flags');
    writer.u8(prefixLengthFor(eid.address, eid.length), 'the mask length');
    writeEid(writer, eid);
  }
  if (request.mapping) writeRecord(writer, request.mapping);
  if (request.identity) writeIdentity(writer, request.identity);
}

function requestFlags(request: MapRequest): number {
  if (request.itrRlocs.length > MAX_ITR_RLOCS) {
    throw new FormatError(`a Map-Request holds at most ${MAX_ITR_RLOCS} ITR-RLOCs`);
  }
  return (
    flag(request.authoritative, Flag.authoritative) |
    flag(request.mapping !== undefined, Flag.mapping) |
    flag(request.probe, Flag.probe) |
    flag(request.smr, Flag.smr) |
    flag(request.proxyItr, Flag.proxyItr) |
    flag(request.smrInvoked, Flag.smrInvoked) |
    flag(request.dontReply, Flag.dontReply) |
    flag(request.identity !== undefined, Flag.identity) |
    (Math.max(0, request.itrRlocs.length - 1) << ITR_RLOC_COUNT_SHIFT)
  );
}
