// What the listener needs of a UDP socket. `batched-socket.ts` and `node-socket.ts` each provide it.

import type { UdpEndpoint } from '@underpass/topology';
import type { Peer } from '../peer.ts';

export const RECEIVE_BUFFER_BYTES = 4 * 1024 * 1024;

export interface UdpEvents {
  /** The bytes are the receiver's to keep. */
  datagram(bytes: Uint8Array, from: Peer): void;
  unsent(to: Peer, why: string): void;
  error(error: Error): void;
}

export interface Outgoing {
  readonly to: Peer;
  readonly bytes: Uint8Array;
}

export interface UdpSocket {
  /** Returns how many it has dealt with. The rest found its buffer full. */
  send(datagrams: readonly Outgoing[]): number;
  close(): void;
}

/** If the address cannot be bound, it rejects with an error whose `code` is the system's, such as `EADDRINUSE`. */
export type OpenSocket = (endpoint: UdpEndpoint, events: UdpEvents) => Promise<UdpSocket>;

export const cannotSend = (code: string | undefined): string =>
  `this host would not send the datagram (${code})`;
