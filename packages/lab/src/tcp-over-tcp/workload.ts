// The program at each end of the experiment's tunnel: `workload.js serve`, or `workload.js ADDRESS SECONDS`.
// The client connects, prints "connected", waits for a line on its input, measures, and prints one line of JSON.

import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect, createServer, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Measurement, Method, type RoundTrips } from './method.ts';

const Port = { echo: 7000, stream: 7001 } as const;
const RETRY_MS = 100;
const CHUNK = Buffer.alloc(64 * 1024);
const MESSAGE = Buffer.alloc(Method.messageBytes);

function serve(): void {
  createServer({ noDelay: true }, (socket) => socket.on('error', () => {}).pipe(socket)).listen(Port.echo);
  createServer((socket) => {
    const fill = (): void => {
      while (socket.write(CHUNK));
    };
    socket
      .on('error', () => {})
      .on('drain', fill)
      .once('data', fill);
  }).listen(Port.stream);
}

/** The routers start at the same time as this program, so the first tries fail. */
async function reach(host: string, port: number): Promise<Socket> {
  for (;;) {
    const socket = connect({ host, port, noDelay: true });
    if (await once(socket, 'connect').catch(() => undefined)) return socket;
    await sleep(RETRY_MS);
  }
}

/**
 * Messages go on a schedule, and do not wait for each other's answers. A stall then delays every message that
 * falls in it, as it would for a user, where waiting would count it only once.
 */
async function roundTrips(socket: Socket, seconds: number): Promise<RoundTrips> {
  const sentAt: number[] = [];
  const times: number[] = [];
  let bytes = 0;
  const settle = (count: number): void => {
    for (const each of sentAt.slice(times.length, count)) times.push(performance.now() - each);
  };
  const onData = (chunk: Buffer): void => {
    bytes += chunk.length;
    settle(Math.floor(bytes / MESSAGE.length));
  };
  socket.on('data', onData);
  const end = performance.now() + seconds * 1000;
  do {
    sentAt.push(performance.now());
    socket.write(MESSAGE);
    await sleep(Method.messageIntervalMs);
  } while (performance.now() < end);
  while (times.length < sentAt.length && performance.now() < end + Method.patienceSeconds * 1000) {
    await sleep(Method.messageIntervalMs);
  }
  socket.off('data', onData);
  const unanswered = sentAt.length - times.length;
  settle(sentAt.length);
  return { timesMs: times, unanswered };
}

async function megabitsPerSecond(stream: Socket, seconds: number): Promise<number> {
  const [start, before] = [performance.now(), stream.bytesRead];
  await sleep(seconds * 1000);
  return (8 * (stream.bytesRead - before)) / (performance.now() - start) / 1000;
}

async function measure(host: string, seconds: number): Promise<Measurement> {
  const first = await reach(host, Port.echo);
  const [second, stream] = await Promise.all([reach(host, Port.echo), reach(host, Port.stream)]);
  console.log('connected');
  await once(process.stdin, 'data');

  const alone = await roundTrips(first, seconds * Method.aloneShare);
  stream.resume().write('go');
  await sleep(Method.omittedSeconds * 1000);
  const [megabits, beside] = await Promise.all([
    megabitsPerSecond(stream, seconds),
    roundTrips(second, seconds),
  ]);
  const congestionControl = readFileSync('/proc/sys/net/ipv4/tcp_congestion_control', 'utf8').trim();
  return { megabits, alone, beside, congestionControl };
}

const [host = '', seconds] = process.argv.slice(2);
if (host === 'serve') serve();
else console.log(JSON.stringify(await measure(host, Number(seconds))));
