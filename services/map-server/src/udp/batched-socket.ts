// The socket on Linux, which reads and sends a burst of datagrams in one system call each.

import { getSystemErrorName } from 'node:util';
import { cannotSend, type OpenSocket, type Outgoing, RECEIVE_BUFFER_BYTES } from './socket.ts';

/** Gives undefined where the calls cannot be made: on another system, or without the optional package koffi. */
export async function loadBatchedSocket(): Promise<OpenSocket | undefined> {
  const linux = await import('@underpass/linux').catch(() => undefined);
  if (!linux) return undefined;
  return async ({ address, port }, events) => {
    const onRefused = ({ to }: Outgoing, code: number): void =>
      events.unsent(to, cannotSend(getSystemErrorName(-code)));
    try {
      const socket = new linux.BatchedUdpSocket(address, port, RECEIVE_BUFFER_BYTES);
      socket.listen(
        (bytes, from) =>
          events.datagram(bytes, { via: 'udp', address: from.address, port: from.port, scope: from.scope }),
        () => events.error(new Error('it has failed')),
      );
      return { send: (datagrams) => socket.send(datagrams, onRefused), close: () => socket.close() };
    } catch (error) {
      throw error instanceof linux.SystemError
        ? Object.assign(error, { code: getSystemErrorName(-error.errno) })
        : error;
    }
  };
}
