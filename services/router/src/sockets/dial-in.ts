// A `dialOnly` site starts each GTE connection by naming its RLOC, since a NAT hides it. Both ends then treat the
// connection as one between the RLOCs of the file. The greeting is an experimental GUE control message
// (draft-ietf-intarea-gue-09, section 3.2.2), with an ExID that is not registered.
//
//   length:32 | 0x20 | 255 | 0:16 | "UPdi" | RLOC

import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { type Address, formatAddress } from '@underpass/codecs';
import { gte, gue } from '@underpass/codecs/wire';
import type { Site } from '@underpass/topology';

const EXPERIMENTAL_TYPE = 255;
const MARK = Buffer.concat([Uint8Array.of(gue.CONTROL, EXPERIMENTAL_TYPE, 0, 0), Buffer.from('UPdi')]);
const RLOC_OFFSET = gte.DEFAULT_LENGTH_SIZE + MARK.length;

export function greetingFrom(rloc: Address): Buffer {
  const message = Buffer.concat([Buffer.alloc(gte.DEFAULT_LENGTH_SIZE), MARK, rloc]);
  message.writeUInt32BE(MARK.length + rloc.length);
  return message;
}

/** For the first bytes of a connection whose addresses have `addressLength` bytes. */
export function readGreeting(
  bytes: Buffer,
  addressLength: number,
): { readonly rloc: Address; readonly rest: Buffer } | 'none' | 'unfinished' {
  const expected = greetingFrom(new Uint8Array(addressLength));
  const compared = Math.min(bytes.length, RLOC_OFFSET);
  if (bytes.compare(expected, 0, compared, 0, compared) !== 0) return 'none';
  if (bytes.length < expected.length) return 'unfinished';
  return { rloc: bytes.subarray(RLOC_OFFSET, expected.length), rest: bytes.subarray(expected.length) };
}

/** Why the far end is not taken for the site that has `rloc`, if it is not. Without TLS there is only its word. */
export function whyNotCaller(socket: Socket, rloc: Address, site: Site | undefined): string | undefined {
  const address = formatAddress(rloc);
  if (!site?.dialOnly) return `it gives the RLOC ${address}, which no dialOnly peer has in this file`;
  if (!(socket instanceof TLSSocket) || socket.getPeerX509Certificate()?.checkIP(address)) return undefined;
  return `it claims to be site ${site.name}, but its certificate does not name ${address}`;
}
