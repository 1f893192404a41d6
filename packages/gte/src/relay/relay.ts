import { createSocket, type Socket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import type { AddressInfo } from 'node:net';
import type { DropReason } from '@underpass/dataplane';
import type { ConnectionOptions } from '../connection.ts';

/** The stream of the draft's example. */
export const UDP_STREAM: ConnectionOptions = {
  flavour: 'transport',
  lengthSize: 2,
  template: true,
  rco: true,
};

/** `peers` is for one connection, and `sockets` for a listener in all. */
export const RELAY_LIMITS = {
  peers: 1024,
  sockets: 8192,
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
  return { address, port, family: family === 6 ? 'IPv6' : 'IPv4' };
}

export function udpSocketFor({ family }: AddressInfo): Socket {
  return createSocket(family === 'IPv6' ? 'udp6' : 'udp4');
}
