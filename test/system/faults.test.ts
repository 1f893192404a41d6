// Faults strike a testbed, in a seeded order, while numbered flows run. docs/reference/fabric.md describes the forms:
//
//   FAULTS=long          each fault three times, a longer outage, and five seconds to recover
//   FAULTS=soak          SOAK_MINUTES (15) of traffic and passing faults, and the memory curve

import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pattern, toHex } from '@support/bytes.ts';
import { pcapFile } from '@support/capture-files.ts';
import { runFlow, SOUND, sumOf } from '@support/flows.ts';
import { mapRegister, record, udpPeer } from '@support/lisp-control.ts';
import { ipv4, udp } from '@support/packets.ts';
import { freePort } from '@support/ports.ts';
import { memoryOf } from '@support/processes.ts';
import { startTestbed } from '@support/testbed.ts';
import { until } from '@support/wait.ts';
import fc from 'fast-check';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';

const FORM = process.env.FAULTS ?? 'short';
const ROUNDS = { short: 1, long: 3, soak: 0 }[FORM];
/** The NATS client's default is ten retries, two seconds apart. Ten of ours take 3.5 s at most. */
const OUTAGE_MS = FORM === 'long' ? 25_000 : 4000;
const PAUSE_MS = FORM === 'short' ? 0 : 8000;
/** The short form shares its machine, so it asks only that traffic resumes. */
const RECOVERY_MS = FORM === 'long' ? 5000 : 40_000;
const MEMORY_LIMIT_MB = 512;
const KEY = 'branch-key';
const CAPTURE = pcapFile(Array(5000).fill(ipv4(udp({ payload: pattern(1400) }))), { linkType: 101 });

const disk = mkdtempSync(join(tmpdir(), 'underpass-disk-'));
const acknowledged = [];
let testbed: Awaited<ReturnType<typeof startTestbed>>;
let router: Awaited<ReturnType<typeof udpPeer>>;
let flows = [];

/** Two instances with the same addresses, so a packet that strays between them is found. */
function topologyWith(port) {
  const site = (rloc, eid, instance) => ({
    eids: [eid],
    rlocs: [`192.0.2.${rloc}`],
    planes: ['gue', 'geneve'],
    rco: true,
    instance,
  });
  return {
    mapServer: { listen: `127.0.0.1:${port}`, registrationTimeout: 86_400 },
    sites: {
      west: site(1, '10.1.0.0/16', 0),
      east: site(2, '10.2.0.0/16', 0),
      'blue-west': site(3, '10.1.0.0/16', 7),
      'blue-east': site(4, '10.2.0.0/16', 7),
      branch: { eids: ['10.3.0.0/16'], external: true, key: KEY },
    },
  };
}

async function startFlows() {
  const traffic = { rate: 1500, sizes: 'imix', flows: 16, duration: 86_400, routed: true };
  flows = await Promise.all([
    testbed.post('/v1/flows', { ...traffic, from: 'west', to: 'east' }),
    testbed.post('/v1/flows', { ...traffic, from: 'blue-west', to: 'blue-east', protocol: 'tcp' }),
  ]);
}

function expectSound(flow) {
  expect(flow).toMatchObject(SOUND);
  expect(flow.offered).toBe(flow.delivered + sumOf(flow.drops) + flow.inFlight);
}

const readFlows = () => Promise.all(flows.map(({ id }) => testbed.get(`/v1/flows/${id}`)));

async function stopFlows() {
  for (const { body } of await Promise.all(
    flows.map(({ id }) => testbed.request('DELETE', `/v1/flows/${id}`)),
  )) {
    expectSound(body);
    expect(body.inFlight).toBe(0);
  }
}

/** Registers one more prefix from outside. Once acknowledged, it must outlast every fault. */
async function tryToRegister() {
  const address = `10.3.${acknowledged.length >> 4}.${(acknowledged.length & 15) << 4}`;
  const message = mapRegister([record(address, 28, ['192.0.2.9'], { ttl: 1440 })], KEY);
  const nonceOf = (bytes) => toHex(bytes.subarray(4, 12));
  router.send(message);
  const isAcknowledged = () => router.inbox.some((notify) => nonceOf(notify) === nonceOf(message));
  return until(isAcknowledged, 'a Map-Notify', 1000).then(
    () => acknowledged.push(`${address}/28`) > 0,
    () => false,
  );
}

const readiness = async () => (await testbed.request('GET', '/readyz')).status;
const untilNotReady = () =>
  until(async () => (await readiness()) === 503, 'the testbed to say that it is not ready');

/** The fault ends when the process is listening again. */
async function kill(name, whileDown = async () => {}) {
  const { [name]: victim, up } = testbed.processes();
  // The supervisor is held, so that it cannot start another too soon.
  await whilePaused(up.pid, async () => {
    process.kill(victim.pid, 'SIGKILL');
    if (name !== 'console') await untilNotReady();
    await whileDown();
  });
  await until(() => (testbed.processes()[name].pid ?? victim.pid) !== victim.pid, `a new ${name}`);
}

async function whilePaused(pid, work) {
  process.kill(pid, 'SIGSTOP');
  await work().finally(() => process.kill(pid, 'SIGCONT'));
}

/** Faults that end no service, so that a leak has the whole soak to show. */
const PASSING_FAULTS = {
  'the broker restarts': () => kill('broker'),
  'the broker stays down': () => kill('broker', () => sleep(OUTAGE_MS)),
  'the receiver is paused': () =>
    whilePaused(testbed.processes().decapsulator.pid, () => Promise.all([untilNotReady(), sleep(PAUSE_MS)])),
  'ten times too much is offered': async () => {
    // The first run only warms the services up.
    await runFlow(testbed, { rate: 'max', sizes: 1400, duration: 1 });
    const { delivered, seconds } = await runFlow(testbed, { rate: 'max', sizes: 1400, duration: 1 });
    const flood = await runFlow(testbed, { rate: (10 * delivered) / seconds, sizes: 1400, duration: 3 });
    expectSound(flood);
    expect(flood.drops['queue-full']).toBeGreaterThan(0);
    expect(flood.delivered).toBeGreaterThan(0);
  },
  'an upload is cut off': async () => {
    const running = async () =>
      (await testbed.get('/v1/replays')).replays.filter(({ state }) => state === 'running');
    const upload = request(`${testbed.url}/v1/replays?from=west&to=east`, { method: 'POST' }).on(
      'error',
      () => {},
    );
    upload.write(CAPTURE.subarray(0, -100));
    await until(async () => (await running())[0]?.read > 0);
    upload.destroy();
    await until(async () => (await running()).length === 0, 'the replay to go');
  },
};

const FAULTS = {
  ...PASSING_FAULTS,
  ...Object.fromEntries(
    ['map-server', 'encapsulator', 'nic', 'decapsulator'].map((name) => [
      `the ${name} is killed`,
      () => kill(name),
    ]),
  ),
  // A flow lives in the console, and ends with it.
  'the console is killed': async () => {
    await stopFlows();
    await startFlows();
    await kill('console');
    await until(() => startFlows().then(() => true));
  },
  'the disk fills': async () => {
    const ballast = join(disk, 'ballast');
    onTestFinished(() => rmSync(ballast, { force: true }));
    expect(() => writeFileSync(ballast, Buffer.alloc(40 << 20))).toThrow(/ENOSPC/);
    const replay = await testbed.post('/v1/replays?from=west&to=east', CAPTURE);
    expect(replay).toMatchObject({
      delivered: 5000,
      warnings: Array(3).fill(expect.stringContaining('the disk is full')),
    });
    // Enough to need new blocks. Those that are acknowledged all the same must be kept.
    for (let count = 0; count < 30; count++) if (!(await tryToRegister())) break;
    rmSync(ballast);
  },
};

/** Gives how long it took until a new packet crossed and each flow had delivered more. */
async function recovery() {
  const start = performance.now();
  const before = await readFlows();
  await until(
    async () => (await readFlows()).every((flow, index) => flow.delivered > before[index].delivered + 100),
    'traffic to resume',
    RECOVERY_MS,
  );
  return Math.round(performance.now() - start);
}

async function strike(fault) {
  await until(tryToRegister, 'a registration to be acknowledged');
  await fault();
  const ms = await recovery();
  await testbed.untilReady();
  expect((await testbed.send({ from: 'west', to: 'east' })).outcome).toBe('delivered');
  for (const flow of await readFlows()) expectSound(flow);
  const { mappings } = await testbed.get('/v1/mappings?site=branch');
  expect(mappings.map(({ prefix }) => prefix)).toEqual(expect.arrayContaining(acknowledged));
  expect(Math.max(...Object.values(memoryOf(testbed, 'peak')))).toBeLessThan(MEMORY_LIMIT_MB);
  return ms;
}

function shuffled(faults, rounds) {
  const names = Object.keys(faults);
  return fc
    .sample(fc.shuffledSubarray(names, { minLength: names.length }), { numRuns: rounds, unbiased: true })
    .flat();
}

beforeAll(async () => {
  execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=32m', 'tmpfs', disk]);
  const port = await freePort();
  testbed = await startTestbed({
    topology: topologyWith(port),
    state: join(disk, 'state'),
    env: { UNDERPASS_RESULTS_DIR: disk },
  });
  router = await udpPeer(port);
  await startFlows();
});

afterAll(async () => {
  router?.close();
  await testbed?.stop();
  execFileSync('umount', ['--lazy', disk]);
  rmSync(disk, { recursive: true });
});

for (const name of shuffled(FAULTS, ROUNDS)) {
  test(name, async () => {
    const ms = await strike(FAULTS[name]);
    if (FORM === 'long') console.log(`${name}: traffic resumed after ${ms} ms`);
  });
}

if (FORM === 'soak') {
  const minutes = Number(process.env.SOAK_MINUTES ?? 15);
  test('memory levels off', { timeout: (minutes + 5) * 60_000 }, async () => {
    const curve = [];
    for (const name of shuffled(PASSING_FAULTS, minutes).slice(0, minutes)) {
      await Promise.all([strike(PASSING_FAULTS[name]), sleep(60_000)]);
      curve.push(memoryOf(testbed, 'now'));
      console.log(`minute ${curve.length}: ${JSON.stringify(curve.at(-1))} MB, after ${name}`);
    }
    const most = (rows, name) => Math.max(...rows.map((row) => row[name]));
    const half = Math.ceil(curve.length / 2);
    for (const name of Object.keys(curve[0])) {
      expect(most(curve.slice(half), name), name).toBeLessThan(1.25 * most(curve.slice(0, half), name));
    }
  });
}

test('in the end, every packet that was offered is delivered or counted as dropped', async () => {
  await stopFlows();
  const { traffic } = await testbed.get('/v1/status');
  expect(traffic.offered).toBe(traffic.delivered + sumOf(traffic.drops));
});
