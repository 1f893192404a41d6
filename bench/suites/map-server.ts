// Map-Requests a second over loopback UDP: with 1,000,000 prefixes, with 1,000, and a bare Node echo.
// Each server is its own process, and one client drives all three in turn. The client may be what limits
// the rate, so the servers' CPU time for each answer is reported as well.

import { spawn } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { spawnCli } from '@support/cli.ts';
import { freePort } from '@support/ports.ts';
import { parseMetrics } from '@support/testbed.ts';
import { until } from '@support/wait.ts';
import { decodeControl, encodeEncapsulatedRequest, encodeSigned } from '@underpass/codecs/lisp-control';
import { figure, reportSamples } from '../harness.ts';

const MANY = 1_000_000;
const FEW = 1000;
const RECORDS_PER_REGISTER = 250;
const REGISTERS_IN_FLIGHT = 4;
/** Enough that the large table's entries do not stay in the processor's cache. */
const DISTINCT_REQUESTS = 200_000;
const REQUESTS_IN_FLIGHT = 64;
const ROUNDS = 7;
const ROUND_MS = 1000;
const STALL_MS = 200;
const LOOPBACK = '127.0.0.1';
const KEY = 'bench';
const MB = 1e6;

const ECHO = `
  const socket = require('node:dgram').createSocket('udp4');
  socket.on('message', (bytes, from) => socket.send(bytes, from.port, from.address));
  socket.bind(0, '${LOOPBACK}', () => process.send(socket.address().port));
  process.on('message', () => process.send(process.cpuUsage())).on('disconnect', () => process.exit());`;

const folder = mkdtempSync(join(tmpdir(), 'underpass-bench-'));

/** Distinct /28s, scattered over all of IPv4: an odd multiplier permutes the 28-bit numbers. */
function prefixAt(index: number) {
  const address = new Uint8Array(4);
  new DataView(address.buffer).setInt32(0, Math.imul(index, 0x9e3779b1) << 4);
  return { instance: 0, address, length: 28 };
}

async function startEcho() {
  const child = spawn(process.execPath, ['-e', ECHO], { stdio: ['ignore', 'inherit', 'inherit', 'ipc'] });
  const [port] = await once(child, 'message');
  async function cpuSeconds() {
    child.send('cpu');
    const [{ user, system }] = await once(child, 'message');
    return (user + system) / 1e6;
  }
  return { port, cpuSeconds, stop: () => child.disconnect() };
}

async function startMapServer(name: string) {
  const port = await freePort();
  const file = join(folder, `${name}.json`);
  const mapServer = { listen: `${LOOPBACK}:${port}`, rateLimit: 0, registrationTimeout: 3600 };
  writeFileSync(
    file,
    JSON.stringify({ mapServer, sites: { all: { eids: ['0.0.0.0/0'], external: true, key: KEY } } }),
  );
  const run = spawnCli(['serve', 'map-server', file, '--state', join(folder, name)]);
  const url = await until(() => /http:\S+/.exec(run.stdout())?.[0], 'the map-server');
  await until(async () => (await fetch(`${url}/readyz`)).ok, 'the map-server to be ready', 600_000);
  const metric = async (wanted: string) =>
    parseMetrics(await (await fetch(`${url}/metrics`)).text()).find((sample) => sample.name === wanted).value;
  return {
    port,
    prefixes: () => metric('underpass_map_server_registrations'),
    cpuSeconds: () => metric('underpass_process_cpu_seconds_total'),
    megabytes: async () => (await metric('underpass_process_resident_memory_bytes')) / MB,
    stop: () => run.stop(),
  };
}

async function connect(port: number) {
  const socket = createSocket('udp4');
  socket.connect(port, LOOPBACK);
  await once(socket, 'connect');
  return socket;
}

/** Returns the prefixes acknowledged a second. */
async function registerAll(port: number, count: number): Promise<number> {
  const locators = [{ address: Uint8Array.of(192, 0, 2, 1), priority: 1, weight: 100, reachable: true }];
  const start = performance.now();
  let next = 0;
  async function sendInTurn() {
    const socket = await connect(port);
    while (next < count) {
      const records = Array.from({ length: RECORDS_PER_REGISTER }, () => ({
        eid: prefixAt(next++),
        ttlMinutes: 1440,
        locators,
      }));
      const message = {
        type: 'map-register',
        nonce: BigInt(next),
        proxyReply: true,
        wantNotify: true,
        records,
      } as const;
      socket.send(encodeSigned(message, { secret: KEY }));
      await once(socket, 'message', { signal: AbortSignal.timeout(60_000) });
    }
    socket.close();
  }
  await Promise.all(Array.from({ length: REGISTERS_IN_FLIGHT }, sendInTurn));
  return count / ((performance.now() - start) / 1000);
}

async function clientOf(server, prefixes: number, isRight: (answer: Uint8Array) => boolean) {
  const socket = await connect(server.port);
  const itrRlocs = [{ address: Uint8Array.of(127, 0, 0, 1) }];
  const requests = Array.from({ length: DISTINCT_REQUESTS }, (_, index) => {
    const records = [{ eid: { ...prefixAt((index * 7919) % prefixes), length: 32 } }];
    return encodeEncapsulatedRequest(
      { type: 'map-request', nonce: BigInt(index), itrRlocs, records },
      socket.address().port,
    );
  });
  const samples = { perSecond: [], microseconds: [] };
  let sent = 0;
  const send = () => socket.send(requests[sent++ % DISTINCT_REQUESTS]);

  async function round(): Promise<void> {
    const cpuBefore = await server.cpuSeconds();
    const start = performance.now();
    let [answers, last] = [0, start];
    await new Promise((resolve, reject) => {
      socket.on('message', (answer) => {
        if (answers++ % 1000 === 0 && !isRight(answer)) reject(new Error('an answer was wrong'));
        last = performance.now();
        if (last - start < ROUND_MS) send();
      });
      for (let count = 0; count < REQUESTS_IN_FLIGHT; count++) send();
      setTimeout(resolve, ROUND_MS + STALL_MS);
    });
    socket.removeAllListeners('message');
    samples.perSecond.push(answers / ((last - start) / 1000));
    samples.microseconds.push((((await server.cpuSeconds()) - cpuBefore) * 1e6) / answers);
  }
  await round();
  samples.perSecond.length = samples.microseconds.length = 0;
  socket.unref();
  return { round, ...samples };
}

async function compareRates(many, few, echo): Promise<void> {
  const isMapping = (answer: Uint8Array) => decodeControl(answer).records[0].locators.length === 1;
  const large = await clientOf(many, MANY, isMapping);
  const small = await clientOf(few, FEW, isMapping);
  const bare = await clientOf(echo, MANY, (answer) => decodeControl(answer).type === 'ecm');
  for (let round = 0; round < ROUNDS; round++)
    for (const client of [large, small, bare]) await client.round();

  const rates = { work: 'Map-Requests, 1,000,000 prefixes', unit: 'a second' };
  reportSamples(
    { ...rates, baseline: 'Node UDP echo', reach: { atLeast: 0.8 } },
    large.perSecond,
    bare.perSecond,
  );
  reportSamples(
    { ...rates, baseline: '1,000 prefixes', reach: { atLeast: 0.8 } },
    large.perSecond,
    small.perSecond,
  );
  const cost = { work: 'Server CPU time for an answer', unit: 'µs' };
  reportSamples({ ...cost, baseline: 'Node UDP echo' }, large.microseconds, bare.microseconds);
  reportSamples({ ...cost, baseline: '1,000 prefixes' }, large.microseconds, small.microseconds);
}

const servers = {
  many: await startMapServer('many'),
  few: await startMapServer('few'),
  echo: await startEcho(),
};
try {
  const { many, few, echo } = servers;
  const memory = [];
  const sampler = setInterval(async () => memory.push(await many.megabytes()), 1000);
  try {
    await registerAll(few.port, FEW);
    figure('New prefixes stored and acknowledged', await registerAll(many.port, MANY), 'a second');
    figure('Unchanged prefixes refreshed', await registerAll(many.port, MANY / 10), 'a second');
  } finally {
    clearInterval(sampler);
  }
  await compareRates(many, few, echo);
  figure('Most resident memory, 1,000,000 prefixes', Math.max(...memory, await many.megabytes()), 'MB', {
    atMost: 500,
  });

  await many.stop();
  const start = performance.now();
  servers.many = await startMapServer('many');
  figure('Restart of broker and server, 1,000,000 prefixes', (performance.now() - start) / 1000, 's');
  if ((await servers.many.prefixes()) !== MANY) throw new Error('the restart lost prefixes');
  figure('Resident memory after the restart', await servers.many.megabytes(), 'MB', { atMost: 500 });
} finally {
  await Promise.all(Object.values(servers).map((server) => server.stop()));
  rmSync(folder, { recursive: true, force: true });
}
