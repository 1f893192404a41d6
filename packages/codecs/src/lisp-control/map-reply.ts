// Map-Reply (RFC 9301 section 5.4).
//
//   2:4 | P E S | 0:17 | record count:8 | nonce:64 | records
//
// Between two Underpass ends, the trailer of a Map-Request may follow. No flag announces it.

import { flag, type Reader, type Writer } from './cursor.ts';
import {
  IDENTITY_LENGTH,
  RECORD_COUNT_MASK,
  readIdentity,
  writeFirstWord,
  writeIdentity,
  type XtrIdentity,
} from './header.ts';
import { type MappingRecord, readRecords, writeRecord } from './record.ts';

export interface MapReply {
  readonly type: 'map-reply';
  readonly nonce: bigint;
  /** Answers an RLOC-probe. */
  readonly probe?: boolean;
  /** The sender echoes nonces in the data plane. */
  readonly echoNonce?: boolean;
  readonly records: readonly MappingRecord[];
  /** Who answers. */
  readonly identity?: XtrIdentity | undefined;
}

const Flag = { probe: 0x0800_0000, echoNonce: 0x0400_0000, security: 0x0200_0000 } as const;

export function readMapReply(reader: Reader, word: number): MapReply {
  return {
    type: 'map-reply',
    probe: (word & Flag.probe) !== 0,
    echoNonce: (word & Flag.echoNonce) !== 0,
    nonce: reader.u64('the nonce'),
    records: readRecords(reader, word & RECORD_COUNT_MASK),
    identity:
      !(word & Flag.security) && reader.end - reader.at === IDENTITY_LENGTH
        ? readIdentity(reader)
        : undefined,
  };
}

export function writeMapReply(writer: Writer, reply: MapReply): void {
  const flags = flag(reply.probe, Flag.probe) | flag(reply.echoNonce, Flag.echoNonce);
  writeFirstWord(writer, reply.type, flags, reply.records.length);
  writer.u64(reply.nonce, 'the nonce');
  for (const record of reply.records) writeRecord(writer, record);
  if (reply.identity) writeIdentity(writer, reply.identity);
}
