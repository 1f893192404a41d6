// Ports for programs that must be told theirs. A port that the system chose could be chosen again, for another
// socket, before the program binds it. These lie below the system's range, and each test worker has its own share.

import { randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:net';

const SHARE = 1000;
const SHARES = 12;
const first = 20_000 + SHARE * (Number(process.env.VITEST_POOL_ID ?? 0) % SHARES);
let next = randomInt(SHARE);

async function isFree(port: number, host: string): Promise<boolean> {
  const sockets = [
    createServer().listen(port, host),
    createSocket(host.includes(':') ? 'udp6' : 'udp4').bind(port, host),
  ];
  const results = await Promise.allSettled(sockets.map((socket) => once(socket, 'listening')));
  await Promise.all(sockets.map((socket) => new Promise((resolve) => socket.close(resolve))));
  return results.every(({ status }) => status === 'fulfilled');
}

/** Free for both TCP and UDP. */
export async function freePort(host = '127.0.0.1'): Promise<number> {
  for (let tried = 0; tried < SHARE; tried++) {
    const port = first + (next++ % SHARE);
    if (await isFree(port, host)) return port;
  }
  throw new Error(`no port of ${host} from ${first} to ${first + SHARE - 1} is free`);
}
