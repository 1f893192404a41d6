// Encapsulated Control Message (RFC 9301 section 5.8).
//
//   8:4 | S D | 0:26 | IPv4 or IPv6 header | UDP header | control message

import { FormatError } from '../error.ts';
import type { Address } from '../net/address.ts';
import { buildPacket } from '../net/builder.ts';
import { IpLayout } from '../net/ip-layout.ts';
import { Protocol } from '../net/numbers.ts';
import * as udp from '../net/udp.ts';
import { fitting, type Reader, Writer } from './cursor.ts';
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
const IP_OFFSET = 4;
const MAX_PORT = 0xffff;

const layout = new IpLayout();

/** The inner checksums are not judged: the outer one covers the same bytes. */
export function readEcm(reader: Reader, word: number): Ecm {
  if (word & SECURITY) throw new FormatError('the ECM carries LISP-SEC data, which is not supported');
  const bytes = reader.source;
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const result = layout.parse(view, IP_OFFSET, bytes.length);
  if (result !== 'ok') throw new FormatError(`the IP packet in the ECM is ${result}`);
  const { transport, addressLength } = layout;
  const isUdp = layout.protocol === Protocol.udp && layout.fragment === 'whole';
  const end = isUdp ? udp.datagramEnd(view, transport, layout.end) : 0;
  if (end === 0) throw new FormatError('the ECM does not hold a whole UDP datagram');
  return {
    type: 'ecm',
    source: reader.copyAt(layout.source, addressLength),
    destination: reader.copyAt(layout.destination, addressLength),
    sourcePort: view.getUint16(transport + udp.Field.sourcePort),
    destinationPort: view.getUint16(transport + udp.Field.destinationPort),
    payload: bytes.subarray(transport + udp.HEADER_LENGTH, end),
  };
}

export function encodeEcm({ source, destination, sourcePort, destinationPort, payload }: Ecm): Uint8Array {
  if (source.length !== destination.length || (source.length !== 4 && source.length !== 16))
    throw new FormatError('the addresses in an ECM must both be IPv4 or both be IPv6');
  const ports = {
    sourcePort: fitting(sourcePort, MAX_PORT, 'the source port'),
    destinationPort: fitting(destinationPort, MAX_PORT, 'the port'),
  };
  const writer = new Writer();
  writeFirstWord(writer, 'ecm', 0, 0);
  writer.bytes(buildPacket({ source, destination, protocol: Protocol.udp, ...ports, payload }));
  return writer.finish();
}
