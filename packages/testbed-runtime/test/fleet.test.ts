import { setImmediate as yieldTurn } from 'node:timers/promises';
import { startBroker } from '@support/broker.ts';
import { parseMetrics } from '@support/testbed.ts';
import { until } from '@support/wait.ts';
import { patchLink, patchSite, Topology, TopologyError } from '@underpass/topology';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { startService } from '../src/index.ts';

const topology = new Topology({
  sites: {
    west: { eids: ['10.1.0.0/16'], rlocs: ['192.0.2.1'] },
    east: { eids: ['10.2.0.0/16'], rlocs: ['192.0.2.2'] },
    branch: { eids: ['10.3.0.0/16'], external: true, key: 'k' },
  },
});
const OTHERS = ['map-server', 'nic', 'decapsulator', 'encapsulator'];

let broker: Awaited<ReturnType<typeof startBroker>>;
beforeAll(async () => {
  vi.stubEnv('UNDERPASS_LOG', 'silent');
  broker = await startBroker();
});
afterAll(() => broker.stop());

async function serve(role, options = {}, start = (_context) => {}) {
  const run = expect.getState().currentTestName;
  const service = await startService(start, {
    role,
    topology,
    broker: { urls: [broker.url] },
    run,
    ...options,
  });
  onTestFinished(() => service.close());
  return service;
}

async function serveAll(start = (_context, _role) => {}) {
  const others = await Promise.all(OTHERS.map((role) => serve(role, {}, (context) => start(context, role))));
  const console = await serve('console', {}, (context) => start(context, 'console'));
  await until(async () => (await console.context.fleet.status()).services.length === 5);
  return { console, fleet: console.context.fleet, nic: others[1] };
}

test('the console is ready while every site has every service, and degraded while it lacks a replica', async () => {
  const console = await serve('console');
  const status = () => console.context.fleet.status();
  expect(await console.reasonsNotReady()).toContain('no map-server is running');
  await Promise.all([serve('map-server'), serve('nic'), serve('encapsulator', { sites: ['west'] })]);
  const first = await serve('decapsulator', { replica: { index: 0, count: 2 } });
  await expect.poll(status).toMatchObject({
    reasons: ['no encapsulator is running for east'],
    degradedReasons: ['decapsulator 2/2 is not running'],
  });

  await serve('encapsulator', { sites: ['east'] });
  const last = await serve('decapsulator', { replica: { index: 1, count: 2 } });
  await expect.poll(status).toMatchObject({ ready: true, degraded: false });
  last.context.addReadinessCheck(() => 'busy');
  expect(await status()).toMatchObject({ ready: true, degradedReasons: ['decapsulator 2/2: busy'] });
  await last.close();
  await expect
    .poll(status)
    .toMatchObject({ degraded: true, degradedReasons: ['decapsulator 2/2 is not running'] });
  expect((await fetch(`${console.url}/readyz`)).status).toBe(200);
  first.context.addReadinessCheck(() => 'busy');
  expect(await console.reasonsNotReady()).toEqual(['decapsulator 1/2: busy']);
});

test('further copies of a service become replicas, and the console notices one with another topology', async () => {
  const { console } = await serveAll();
  const copies = await Promise.all([serve('nic'), serve('nic')]);
  expect(copies.map(({ context }) => context.replicaIndex).sort()).toEqual([1, 2]);
  await expect.poll(() => console.context.fabric.routes.replicas('nic', 'west')).toHaveLength(3);
  expect(await console.reasonsNotReady()).toEqual([]);
  await serve('nic', { topology: patchSite(topology, 'west', { rco: true }) });
  expect(await console.reasonsNotReady()).toEqual(['nic: was started with another topology']);
});

test('a replica that was started without a number is missed if it crashes, until another takes its place', async () => {
  const { fleet } = await serveAll();
  const second = await serve('nic');
  await until(async () => (await fleet.status()).services.length === 6);
  await second.context.fabric.close();
  await expect
    .poll(() => fleet.status())
    .toMatchObject({ ready: true, degradedReasons: ['nic is not running'] });
  await serve('nic');
  await expect.poll(() => fleet.status()).toMatchObject({ ready: true, degraded: false });
});

test("the console's metrics hold every service's", async () => {
  const { console } = await serveAll(({ metrics }, role) => metrics.drops.add('west', 'lost', role.length));
  const samples = parseMetrics(await (await fetch(`${console.url}/metrics`)).text());
  const drops = samples.filter(({ name }) => name === 'underpass_dropped_packets_total');
  expect(Object.fromEntries(drops.map(({ labels, value }) => [labels.service, value]))).toEqual({
    console: 7,
    'map-server': 10,
    nic: 3,
    decapsulator: 12,
    encapsulator: 12,
  });
});

test('a change resolves after every hook has finished, receivers first', async () => {
  const applied = [];
  const { fleet } = await serveAll((context, role) =>
    context.topology.onChange(async (next, previous) => {
      await yieldTurn();
      applied.push([role, previous.site('west').rco, next.site('west').rco]);
    }),
  );
  await fleet.changeTopology((current) => patchSite(current, 'west', { rco: true }));
  expect(applied).toEqual([...OTHERS, 'console'].map((role) => [role, false, true]));
});

test('an invalid change reaches nobody, and a failing hook is reported', async () => {
  const { fleet, nic } = await serveAll();
  await expect(fleet.changeTopology((current) => patchSite(current, 'west', { rco: 1 }))).rejects.toThrow(
    TopologyError,
  );
  expect(nic.context.topology.current).toBe(topology);
  nic.context.topology.onChange(() => Promise.reject(new Error('cannot')));
  await expect(fleet.changeTopology((current) => current)).rejects.toMatchObject({
    status: 503,
    message: expect.stringContaining('nic: cannot'),
  });
});

test('changes from two consoles at once all hold, outlive a restart, and end with the run', async () => {
  const { fleet, nic } = await serveAll();
  const second = (await serve('console')).context.fleet;
  await nic.close();
  await Promise.all([
    fleet.changeTopology((current) => patchSite(current, 'west', { rco: true })),
    fleet.changeTopology((current) => patchSite(current, 'east', { rco: true })),
    second.changeTopology((current) => patchLink(current, 'west', 'east', { mtu: 1500 })),
  ]);
  const { current } = (await serve('nic')).context.topology;
  expect([current.site('west').rco, current.site('east').rco, current.link('west', 'east').mtu]).toEqual([
    true,
    true,
    1500,
  ]);
  expect((await serve('nic', { run: 'another' })).context.topology.current).toBe(topology);
});

test('without the broker nothing is ready or changes, and keys are the same after it', async () => {
  const { console, fleet, nic } = await serveAll();
  const keysOf = ({ context }) =>
    [...topology.sites.values()].map((site) => Buffer.from(context.siteKey(site)).toString('hex'));
  const keys = keysOf(console);
  expect(keys).toEqual([expect.stringMatching(/^\w{64}$/), expect.not.stringMatching(keys[0]), '6b']);

  await broker.kill();
  await until(async () => (await fetch(`${nic.url}/readyz`)).status === 503);
  expect(await console.reasonsNotReady()).toEqual(['not connected to the broker']);
  expect((await fetch(`${console.url}/metrics`)).status).toBe(200);
  await expect(fleet.changeTopology((current) => current)).rejects.toMatchObject({ status: 503 });

  await broker.restart();
  await until(async () => (await fleet.status()).ready);
  expect(keysOf(await serve('map-server'))).toEqual(keys);
});

test('a service refuses a site that it cannot serve', async () => {
  await expect(serve('nic', { sites: ['wset'] })).rejects.toThrow('did you mean "west"');
  await expect(serve('nic', { sites: ['branch'] })).rejects.toThrow('is external');
  await expect(serve('map-server', { sites: ['west'] })).rejects.toThrow('serves every site');
});

test("a second console's metrics stay apart from the first's", async () => {
  const { console } = await serveAll();
  await serve('console');
  await until(async () => (await console.context.fleet.status()).services.length === 6);
  const samples = parseMetrics(await (await fetch(`${console.url}/metrics`)).text());
  const ready = samples.filter(
    ({ name, labels }) => name === 'underpass_ready' && labels.service === 'console',
  );
  expect(ready.map(({ labels, value }) => [labels.replica, value])).toEqual([
    ['1', 1],
    [expect.stringMatching(/^1@\w{8}$/), 1],
  ]);
});
