import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Kvm } from '@nats-io/kv';
import { startBroker } from '@support/broker.ts';
import { until } from '@support/wait.ts';
import { connectFabric } from '@underpass/fabric';
import { patchLink, patchSite, Topology } from '@underpass/topology';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { claimBroker, startService } from '../src/index.ts';

const site = (number) => ({ eids: [`10.${number}.0.0/16`], rlocs: [`192.0.2.${number}`] });
const topology = new Topology({ sites: { west: site(1), east: site(2) } });
const otherFile = patchSite(topology, 'west', { rco: true });
const ACCOUNTS = `accounts {
  plain { jetstream: enabled, users: [{ user: plain, password: p }] }
  sized { jetstream { max_file: 8MB, max_bytes_required: true }, users: [{ user: sized, password: p }] }
  storeless { users: [{ user: storeless, password: p }] }
}`;

const folder = mkdtempSync(join(tmpdir(), 'underpass-test-'));
let broker: Awaited<ReturnType<typeof startBroker>>;
beforeAll(async () => {
  vi.stubEnv('UNDERPASS_LOG', 'silent');
  writeFileSync(join(folder, 'nats.conf'), ACCOUNTS);
  broker = await startBroker({ args: ['-c', join(folder, 'nats.conf')] });
});
afterAll(async () => {
  await broker.stop();
  rmSync(folder, { recursive: true });
});

const account = (user = 'plain') => ({ urls: [broker.url], user, password: 'p' });

async function serve(role, options = {}) {
  const run = expect.getState().currentTestName;
  const service = await startService(() => {}, { role, topology, broker: account(), run, ...options });
  onTestFinished(() => service.close());
  const { context } = service;
  return {
    ...service,
    mtu: () => context.topology.current.link('west', 'east').mtu,
    key: () => Buffer.from(context.siteKey(topology.site('west'))).toString('hex'),
    setMtu: (mtu) => context.fleet.changeTopology((current) => patchLink(current, 'west', 'east', { mtu })),
  };
}

test('a broker that returns with an empty store is given the keys and the changes again', async () => {
  const console = await serve('console');
  await console.setMtu(1400);
  const key = console.key();
  await broker.restartEmpty();
  await until(
    async () =>
      console.context.fabric.counters.reconnects > 0 &&
      !(await console.reasonsNotReady()).join().includes('broker'),
  );
  const nic = await serve('nic');
  expect([nic.key(), nic.mtu()]).toEqual([key, 1400]);
});

test('a service that reaches an empty store before the others ends up agreeing with them', async () => {
  const console = await serve('console');
  await console.setMtu(1300);
  await (await new Kvm(console.context.fabric.nats).open('underpass-settings')).destroy();
  const nic = await serve('nic');
  await console.context.fabric.nats.reconnect();
  await until(() => nic.key() === console.key() && nic.mtu() === 1300, 'the two to agree');
});

test('a change does not come back after a start with another file', async () => {
  const first = await serve('console');
  await first.setMtu(1400);
  await first.close();
  await (await serve('console', { topology: otherFile })).close();
  expect((await serve('console')).mtu()).toBe(9000);
});

test('a stray service with another file does not cost a running testbed its changes', async () => {
  await (await serve('console')).setMtu(1400);
  await (await serve('nic', { topology: otherFile })).close();
  const nic = await serve('nic');
  await until(() => nic.mtu() === 1400, 'the change');
});

test('a store that the broker can never keep is refused at once, with the cause', async () => {
  await expect(serve('nic', { broker: account('storeless') })).rejects.toThrow('does not have JetStream');
  await expect(serve('nic', { broker: account('sized'), storeReplicas: 3 })).rejects.toThrow(
    '--store-replicas',
  );
  await serve('nic');
  await expect(serve('nic', { storeReplicas: 3 })).rejects.toThrow('--store-replicas');
});

test('an account in which every stream must state a size keeps the store', async () => {
  const console = await serve('console', { broker: account('sized') });
  await console.setMtu(1400);
  expect((await serve('nic', { broker: account('sized') })).mtu()).toBe(1400);
});

test('an account is claimed by one testbed at a time, from before its services start', async () => {
  async function claim(user = 'plain') {
    const fabric = await connectFabric(account(user));
    onTestFinished(() => fabric.close());
    await claimBroker(fabric);
    await fabric.flush();
    return fabric;
  }
  const first = await claim();
  await expect(claim()).rejects.toThrow('another testbed is using this broker');
  await claim('sized');
  await first.close();
  const nic = await serve('nic');
  await expect(claim()).rejects.toThrow('another testbed');
  await nic.close();
  await claim();
});
