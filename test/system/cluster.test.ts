import { execFileSync } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Kvm } from '@nats-io/kv';
import { readCompose, startComposeServices } from '@support/compose.ts';
import { flowEnd, runFlow, SOUND, sumOf } from '@support/flows.ts';
import { ROOT } from '@support/paths.ts';
import { freePort } from '@support/ports.ts';
import { startProgram } from '@support/program.ts';
import { startSpreadFlows, untilAllSharesAreCarried, untilCarrying, untilStatus } from '@support/replicas.ts';
import { until } from '@support/wait.ts';
import { connectFabric } from '@underpass/fabric';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { findBroker } from '../../packages/cli/src/broker/find.ts';

const FILE = 'deploy/cluster/docker-compose.yml';
const NODES = ['nats-1', 'nats-2', 'nats-3'];
const FLOW = { from: 'west', to: 'east', flows: 64, rate: 2000, sizes: 200, routed: true };
const folder = mkdtempSync(join(tmpdir(), 'underpass-cluster-'));
const caFile = join(folder, 'secrets/ca.pem');
const ports = {};
const brokers = {};
let services: ReturnType<typeof readCompose>;
let testbed: Awaited<ReturnType<typeof startComposeServices>>;

/** The node's own command and configuration, moved to loopback ports and a store of its own. */
async function startNode(name) {
  const { client, route, monitor } = ports[name];
  const configuration = readFileSync(join(ROOT, 'deploy/nats/cluster.conf'), 'utf8')
    .replace('port: 4222', `listen: "127.0.0.1:${client}"`)
    .replace(':8222', `:${monitor}`)
    .replace('0.0.0.0:6222', `127.0.0.1:${route}`)
    .replace(/(nats-\d):6222/g, (_, node) => `127.0.0.1:${ports[node].route}`);
  writeFileSync(join(folder, `${name}.conf`), configuration);
  const moved = { 'cluster.conf': `${name}.conf`, '/data': name };
  const command = [await findBroker(console.warn), ...services[name].command.map((arg) => moved[arg] ?? arg)];
  brokers[name] = await startProgram(
    command,
    { cwd: folder, env: services[name].environment },
    /Server is ready/,
  );
}

const monitor = async (name, path) => (await fetch(`http://127.0.0.1:${ports[name].monitor}${path}`)).json();
const urls = () => NODES.map((name) => `tls://localhost:${ports[name].client}`);
const flowWhen = (id, condition) =>
  until(async () => [await testbed.get(`/v1/flows/${id}`)].find(condition), `flow ${id}: ${condition}`);

async function withStore(use) {
  const password = services['nats-1'].environment.UNDERPASS_NATS_PASSWORD;
  const fabric = await connectFabric({ urls: urls(), user: 'underpass', password, caFile });
  await use(new Kvm(fabric.nats)).finally(() => fabric.close());
}

/**
 * On a busy machine, brokers that start together can form a cluster that goes on refusing three replicas with
 * "no suitable peers for placement". That happens before any service runs, so such a cluster is started afresh.
 */
async function startBrokers(triesLeft = 1) {
  await Promise.all(NODES.map(startNode));
  try {
    await withStore(async (kvm) => {
      const trial = await until(() => kvm.create('trial', { replicas: 3 }), 'three replicas', 40_000);
      await trial.destroy();
    });
  } catch (error) {
    if (triesLeft === 0) throw error;
    await Promise.all(NODES.map((name) => brokers[name].stop('SIGKILL')));
    for (const name of NODES) rmSync(join(folder, name), { recursive: true, force: true });
    await startBrokers(triesLeft - 1);
  }
}

/** As a first run without --store-replicas does. */
const leaveSettingsOfOneReplica = () =>
  withStore((kvm) => until(() => kvm.create('underpass-settings', { history: 1, replicas: 1 })));

beforeAll(async () => {
  cpSync(join(ROOT, 'deploy/cluster/make-secrets.sh'), join(folder, 'make-secrets.sh'));
  execFileSync(join(folder, 'make-secrets.sh'), { stdio: 'pipe' });
  services = readCompose(
    FILE,
    Object.fromEntries([readFileSync(join(folder, '.env'), 'utf8').trim().split('=')]),
  );
  for (const name of NODES)
    ports[name] = { client: await freePort(), route: await freePort(), monitor: await freePort() };
  await startBrokers();
  await leaveSettingsOfOneReplica();
  testbed = await startComposeServices(services, {
    UNDERPASS_NATS: urls().join(),
    UNDERPASS_NATS_CA: caFile,
  });
}, 240_000);

afterAll(async () => {
  await testbed?.stop();
  await Promise.all(Object.values(brokers).map((broker) => broker.stop('SIGKILL')));
  rmSync(folder, { recursive: true });
});

test.each(['docker-compose.yml', FILE])('docker-compose accepts %s', (file) => {
  const env = { ...process.env, UNDERPASS_NATS_PASSWORD: 'p' };
  expect(
    execFileSync('docker-compose', ['-f', join(ROOT, file), 'config', '--services'], { env }).toString(),
  ).toContain('console');
});

test('the brokers need the password, and clients need to trust their certificate', async () => {
  const attempt = (settings) =>
    connectFabric({ urls: urls(), user: 'underpass', signal: AbortSignal.timeout(100), ...settings });
  await expect(attempt({ caFile, password: 'wrong' })).rejects.toThrow(/authorization/i);
  await expect(attempt({ password: services['nats-1'].environment.UNDERPASS_NATS_PASSWORD })).rejects.toThrow(
    /certificate/,
  );
});

test('every broker holds a copy of each bucket, also of one that was made with a single copy', async () => {
  await expect
    .poll(() => Promise.all(NODES.map(async (name) => (await monitor(name, '/jsz')).streams)), {
      timeout: 20_000,
    })
    .toEqual([2, 2, 2]);
});

test('both replicas of each service carry flows, and each flow stays in order', async () => {
  const flow = await runFlow(testbed, { ...FLOW, packets: 5000, rate: 'max' });
  expect(flow).toMatchObject({ offered: 5000, delivered: 5000, ...SOUND });
  const shares = ['encapsulator', 'nic', 'decapsulator'].flatMap((service) =>
    ['1', '2'].map((replica) => testbed.metric('underpass_checksum_bytes_total', { service, replica })),
  );
  expect(Math.min(...(await Promise.all(shares)))).toBeGreaterThan(0);
});

test('a frozen replica is replaced by its peer, and gets a share again when it wakes', async () => {
  const flows = await startSpreadFlows(testbed);
  const { pid } = testbed.running['nic-1'];
  process.kill(pid, 'SIGSTOP');
  try {
    await untilAllSharesAreCarried(testbed);
    await untilStatus(testbed, true);
  } finally {
    process.kill(pid, 'SIGCONT');
  }
  await untilStatus(testbed, false);
  await untilCarrying(testbed, 'nic', '1');
  await flows.stop();
});

test('a planned stop loses nothing', async () => {
  const flows = await startSpreadFlows(testbed);
  await testbed.running['encapsulator-1'].stop();
  await flows.progress();
  expect((await flows.stop())[0].drops).toEqual({});
});

test("traffic and changes go on after the console's broker is killed, and every packet is accounted for", async () => {
  const holdsConsole = async (name) =>
    (await monitor(name, '/connz')).connections.some((each) => each.name === 'underpass console');
  const victim = NODES[(await Promise.all(NODES.map(holdsConsole))).indexOf(true)];
  const { id } = await testbed.post('/v1/flows', { ...FLOW, duration: 100 });
  await flowWhen(id, ({ delivered }) => delivered > 100);

  await brokers[victim].stop('SIGKILL');
  const { offered } = await testbed.get(`/v1/flows/${id}`);
  await flowWhen(id, ({ delivered }) => delivered > offered + 1000);
  await testbed.request('DELETE', `/v1/flows/${id}`);
  const flow = await flowEnd(testbed, { id });
  expect(flow).toMatchObject({ inFlight: 0, ...SOUND });
  expect(flow.delivered + sumOf(flow.drops)).toBe(flow.offered);

  await until(() => testbed.patch('/v1/sites/east', { planes: ['vxlan'] }), 'the store to elect a leader');
  await testbed.untilReady();
  const send = () => testbed.send({ from: 'west', to: 'east', protocol: 'udp', size: 100 });
  await expect.poll(send, { timeout: 20_000 }).toMatchObject({ outcome: 'delivered', plane: 'vxlan' });
});

test('with one broker gone, a replica that is killed is still replaced by its peer', async () => {
  await testbed.running['decapsulator-2'].stop('SIGKILL');
  await untilAllSharesAreCarried(testbed);
  expect((await untilStatus(testbed, true)).degradedReasons).toEqual([
    'encapsulator 1/2 is not running',
    'decapsulator 2/2 is not running',
  ]);
});
