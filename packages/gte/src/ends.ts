import type { Socket } from 'node:net';
import { type Address, parseAddress } from '@underpass/codecs';

/** The two addresses of a connected socket, as they are on the wire. Undefined if it has already closed. */
export function addressesOf({
  localAddress,
  remoteAddress,
}: Socket): { local: Address; remote: Address } | undefined {
  if (!localAddress || !remoteAddress) return undefined;
  return { local: wireAddress(localAddress), remote: wireAddress(remoteAddress) };
}

/** A dual-stack socket names an IPv4 peer in mapped form, and a link-local one with its zone. */
function wireAddress(text: string): Address {
  return parseAddress(text.replace(/^::ffff:(?=\d+\.)/i, '').replace(/%.*/, ''));
}
