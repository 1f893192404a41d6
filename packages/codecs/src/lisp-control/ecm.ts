// Encapsulated Control Message (RFC 9301 section 5.8).
//
//   8:4 | S D | 0:26 | IPv4 or IPv6 header | UDP header | control message

import { add, finish, finishUdp, plainSum } from '@underpass/checksum';
import { FormatError } from '../error.ts';
import type { Address } from '../net/address.ts';
import { type Reader, Writer } from './cursor.ts';
import { writeFirstWord } from './header.ts';

export interface Ecm {
  readonly type: 'ecm';
  readonly source: Address;
  readonly destination: Address;
  /** The port that the answer goes to. */
  readonly sourcePort: number;
  readonly destinationPort: number;
  /** The control message inside, not yet decoded. It aliases the bytes that the ECM was decoded from. */
  readonly payload: Uint8Array;
}

const SECURITY = 0x0800_0000;
const UDP = 17;

export function readEcm(reader: Reader, word: number): Ecm {
  if (word & SECURITY) throw new FormatError('the ECM carries LISP-SEC data, which is not supported');
  const first = reader.u8('the inner IP header');
  const v4 = first >> 4 === 4;
  if (!v4 && first >> 4 !== 6) throw new FormatError(`the ECM holds IP version ${first >> 4}`);
  reader.skip(v4 ? 8 : 5, 'the inner IP header');
  if (reader.u8('the inner IP header') !== UDP) throw new FormatError('the ECM does not hold UDP');
  reader.skip(v4 ? 2 : 1, 'the inner IP header');
  const source = reader.bytes(v4 ? 4 : 16, 'the inner source');
  const destination = reader.bytes(v4 ? 4 : 16, 'the inner destination');
  if (v4) reader.skip(Math.max(0, (first & 15) * 4 - 20), 'the inner IP options');
  const sourcePort = reader.u16('the inner UDP header');
  const destinationPort = reader.u16('the inner UDP header');
  const start = reader.skip(
    Math.max(0, (reader.u32('the inner UDP header') >>> 16) - 8),
    'the inner message',
  );
  const payload = reader.source.subarray(start, reader.at);
  return { type: 'ecm', source, destination, sourcePort, destinationPort, payload };
}

export function encodeEcm(ecm: Ecm): Uint8Array {
  const v4 = ecm.source.length === 4;
  const length = 8 + ecm.payload.length;
  const writer = new Writer();
  writeFirstWord(writer, 'ecm', 0, 0);
  const words = v4 ? [0x4500, 20 + length, 0, 0x4000, 0x4011, 0] : [0x6000, 0, length, 0x1140];
  for (const word of words) writer.u16(word, 'the inner IP header');
  const addresses = writer.at;
  writer.bytes(ecm.source);
  writer.bytes(ecm.destination);
  const udp = writer.at;
  for (const word of [ecm.sourcePort, ecm.destinationPort, length, UDP])
    writer.u16(word, 'the inner UDP header');
  writer.bytes(ecm.payload);
  const bytes = writer.finish();
  const view = new DataView(bytes.buffer);
  view.setUint16(udp + 6, finishUdp(add(length, plainSum(view, addresses, bytes.length))));
  if (v4) view.setUint16(14, finish(plainSum(view, 4, udp)));
  return bytes;
}
