// Map-Register, Map-Notify and Map-Notify-Ack, which share a layout (RFC 9301 sections 5.6 and 5.7).
//
//   Map-Register   3:4 | P S I | 0:12 | E T a R M | record count:8
//   the others     4 or 5:4 | I | 0:19 | record count:8
//   nonce:64 | key ID:8 | algorithm ID:8 | data length:16 | authentication data | records
//   the xTR-ID trailer if I is set
//
// RFC 9301 gives the others no I flag and no trailer. Older implementations send them.

import { flag, type Reader, type Writer } from './cursor.ts';
import {
  RECORD_COUNT_MASK,
  readIdentity,
  writeFirstWord,
  writeIdentity,
  type XtrIdentity,
} from './header.ts';
import { type MappingRecord, readRecords, writeRecord } from './record.ts';

export interface Authentication {
  readonly keyId: number;
  readonly algorithmId: number;
  readonly data: Uint8Array;
}

interface SignedBody {
  readonly nonce: bigint;
  readonly records: readonly MappingRecord[];
  readonly identity?: XtrIdentity | undefined;
}

export interface MapRegister extends SignedBody {
  readonly type: 'map-register';
  /** The map-server should answer Map-Requests itself. */
  readonly proxyReply?: boolean;
  /** The T flag: the registration lasts for its records' TTL, not the map-server's timeout. */
  readonly useTtlForTimeout?: boolean;
  readonly wantNotify?: boolean;
}

export interface MapNotify extends SignedBody {
  readonly type: 'map-notify';
}

export interface MapNotifyAck extends SignedBody {
  readonly type: 'map-notify-ack';
}

export type SignedMessage = MapRegister | MapNotify | MapNotifyAck;

/** A message as it arrived. Its authentication has not been checked. */
export type Received<Message extends SignedMessage> = Message & { readonly authentication: Authentication };

export const AUTHENTICATION_DATA_OFFSET = 16;

const RegisterFlag = {
  proxyReply: 0x0800_0000,
  identity: 0x0200_0000,
  useTtlForTimeout: 0x0000_0800,
  wantNotify: 0x0000_0100,
} as const;
const NOTIFY_IDENTITY = 0x0800_0000;

export function readMapRegister(reader: Reader, word: number): Received<MapRegister> {
  return {
    type: 'map-register',
    proxyReply: (word & RegisterFlag.proxyReply) !== 0,
    useTtlForTimeout: (word & RegisterFlag.useTtlForTimeout) !== 0,
    wantNotify: (word & RegisterFlag.wantNotify) !== 0,
    ...readSignedBody(reader, word, RegisterFlag.identity),
  };
}

export function readSignedBody(
  reader: Reader,
  word: number,
  identityFlag = NOTIFY_IDENTITY,
): SignedBody & { readonly authentication: Authentication } {
  return {
    nonce: reader.u64('the nonce'),
    authentication: {
      keyId: reader.u8('the key ID'),
      algorithmId: reader.u8('the algorithm ID'),
      data: reader.bytes(reader.u16('the authentication length'), 'the authentication data'),
    },
    records: readRecords(reader, word & RECORD_COUNT_MASK),
    identity: word & identityFlag ? readIdentity(reader) : undefined,
  };
}

export function writeSigned(writer: Writer, message: SignedMessage, authentication: Authentication): void {
  writeFirstWord(writer, message.type, signedFlags(message), message.records.length);
  writer.u64(message.nonce, 'the nonce');
  writer.u8(authentication.keyId, 'the key ID');
  writer.u8(authentication.algorithmId, 'the algorithm ID');
  writer.u16(authentication.data.length, 'the authentication length');
  writer.bytes(authentication.data);
  for (const record of message.records) writeRecord(writer, record);
  if (message.identity) writeIdentity(writer, message.identity);
}

function signedFlags(message: SignedMessage): number {
  const hasIdentity = message.identity !== undefined;
  if (message.type !== 'map-register') return flag(hasIdentity, NOTIFY_IDENTITY);
  return (
    flag(message.proxyReply, RegisterFlag.proxyReply) |
    flag(hasIdentity, RegisterFlag.identity) |
    flag(message.useTtlForTimeout, RegisterFlag.useTtlForTimeout) |
    flag(message.wantNotify, RegisterFlag.wantNotify)
  );
}
