import { createSocket, type Socket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { type AddressInfo, SocketAddress } from 'node:net';
import type { DropReason } from '@underpass/dataplane';
import type { ConnectionOptions } from '../connection.ts';

/** The stream of the draft's example, unless a secret needs a header on each message, or room behind it. */
export function udpStream({ hmac, transformKey }: ConnectionOptions): ConnectionOptions {
  return { flavour: 'transport', lengthSize: hmac || transformKey ? 3 : 2, template: !hmac, rco: true };
}

/** `peers` is for one connection, and `sockets` and `closing` for a listener in all. */
export const RELAY_LIMITS = {
  peers: 1024,
  sockets: 8192,
  closing: 256,
  peerIdleMs: 120_000,
  heldBytes: 256 * 1024,
} as const;

export interface Endpoint {
  readonly host: string;
  readonly port: number;
}

export class Tally {
  sent = 0;
  received = 0;
  readonly dropped: Partial<Record<DropReason, number>> = {};

  readonly drop = (reason: DropReason): void => {
    this.dropped[reason] = (this.dropped[reason] ?? 0) + 1;
  };

  /** For a UDP socket's `send`. */
  readonly countFailure = (error: Error | null): void => {
    if (error) this.drop('io-error');
  };
}

export interface Relay {
  readonly address: AddressInfo;
  /** Datagrams offered to the tunnel, taken from it, and lost. */
  readonly tally: Tally;
  close(): Promise<void>;
}

/** Resolves the name once, so that it stands for one address for as long as the relay runs. */
export async function resolve({ host, port }: Endpoint): Promise<AddressInfo> {
  const { address, family } = await lookup(host);
  if (family === 4) return { address, port, family: 'IPv4' };
  // A literal comes back as it was typed, and must be spelt as a socket names its peers.
  const spelt = address.replace(
    /^[^%]+/,
    (bare) => new SocketAddress({ address: bare, family: 'ipv6' }).address,
  );
  return { address: spelt, port, family: 'IPv6' };
}

export function udpSocketFor({ family }: AddressInfo): Socket {
  return createSocket(family === 'IPv6' ? 'udp6' : 'udp4');
}
