import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startBroker } from '@support/broker.ts';
import { concat, fromHex } from '@support/bytes.ts';
import { runCli, spawnCli } from '@support/cli.ts';
import {
  ecm,
  inInstance,
  locator,
  mapRegister,
  mapRequest,
  record,
  udpPeer,
  withPlanes,
} from '@support/lisp-control.ts';
import { freePort } from '@support/ports.ts';
import { until } from '@support/wait.ts';
import { decodeControl } from '@underpass/codecs/lisp-control';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';

const folder = mkdtempSync(join(tmpdir(), 'underpass-test-'));
const file = join(folder, 'topology.json');
const port = await freePort();
const peer = await udpPeer(port);
const broker = await startBroker();
let server: ReturnType<typeof spawnCli>;

let url: string;

async function startServer() {
  server = spawnCli(['serve', 'map-server', file, '--nats', broker.url]);
  url = await until(() => /http:\S+/.exec(server.stdout())?.[0], 'the map-server');
  await until(async () => (await fetch(`${url}/readyz`)).ok, 'the map-server to be ready');
}

beforeAll(async () => {
  const sites = {
    branch: { eids: ['10.3.0.0/16'], external: true, key: 'secret' },
    tenant: { eids: ['2001:db8:3::/48'], instance: 7, external: true, key: 'secret' },
  };
  writeFileSync(file, JSON.stringify({ mapServer: { listen: `127.0.0.1:${port}`, rateLimit: 0 }, sites }));
  await startServer();
});

afterAll(async () => {
  peer.close();
  await server.stop();
  await broker.stop();
  rmSync(folder, { recursive: true });
});

describe('lig', () => {
  const lig = (...args) => runCli(['lig', '-m', `127.0.0.1:${port}`, ...args]);

  beforeAll(async () => {
    const locators = [
      locator(withPlanes(0x881, '192.0.2.3')),
      locator('192.0.2.33', { priority: 2, weight: 5, flags: 0 }),
    ];
    const tenant = record(inInstance(7, '20010db8000300000000000000000000'), 48);
    await peer.exchange(mapRegister([record('10.3.255.0', 24, locators), tenant], 'secret'));
  });

  test('shows who answered, the prefix and each locator', async () => {
    const { status, stdout } = await lig('10.3.255.1', '-t', '30');
    expect(status).toBe(0);
    expect(stdout.replace(/in [\d.]+ ms/, 'in T ms').split('\n')).toEqual([
      `Map-Reply from 127.0.0.1:${port} in T ms`,
      '',
      '10.3.255.0/24, TTL 10 min, proxy reply',
      '  Locator     State  Priority  Weight  Planes',
      '  192.0.2.3   up     1         100     lisp lisp-gpe (with RCO)',
      '  192.0.2.33  down   2         5       lisp',
      '',
    ]);
  });

  test('looks within an instance, and exits with 1 where there is no mapping', async () => {
    const [found, missing] = await Promise.all(
      [['--instance', '7'], []].map((args) => lig('2001:db8:3::1', '--json', '-t', '30', ...args)),
    );
    expect([found.status, missing.status]).toEqual([0, 1]);
    expect(JSON.parse(found.stdout)).toMatchObject({
      from: `127.0.0.1:${port}`,
      instance: 7,
      prefix: '2001:db8:3::/48',
      locators: [{ address: '192.0.2.1' }],
    });
    expect(JSON.parse(missing.stdout)).toMatchObject({
      prefix: '::/0',
      action: 'natively-forward',
      locators: [],
    });
  });

  test('sends another make of server the Multiple Data-Planes LCAF only if told to, and ignores a wrong nonce', async () => {
    const plain = await udpPeer(0);
    const hadLcaf = [];
    onTestFinished(() => plain.close());
    plain.socket.on('message', (bytes, from) => {
      hadLcaf.push(bytes.includes(Buffer.from('4003000010', 'hex')));
      const reply = (nonce, rloc) => concat(fromHex('20000001'), nonce, record('10.3.0.0', 16, [rloc]));
      plain.socket.send(reply(new Uint8Array(8), '192.0.2.66'), from.port, from.address);
      plain.socket.send(reply(bytes.subarray(36, 44), '192.0.2.3'), from.port, from.address);
    });
    for (const flags of [[], ['--multiple-data-planes']]) {
      const { status, stdout, stderr } = await runCli([
        'lig',
        '10.3.0.1',
        '-m',
        `127.0.0.1:${plain.port}`,
        '-t',
        '30',
        ...flags,
      ]);
      expect([status, stdout, stderr]).toEqual([0, expect.stringContaining('192.0.2.3 '), '']);
    }
    expect(hadLcaf).toEqual([false, true]);
  });

  test('says when nobody answers, and what is wrong with its arguments', async () => {
    const silent = await udpPeer(0);
    onTestFinished(() => silent.close());
    const results = await Promise.all([
      runCli(['lig', '10.3.0.1', '-m', `127.0.0.1:${silent.port}`, '--timeout', '0.3']),
      runCli(['lig', '10.3.0.1', '-m', '127.0.0.1:99999']),
      lig('10.3.0'),
    ]);
    expect(results).toMatchObject([
      { status: 1, stdout: '', stderr: expect.stringContaining('no answer from 127.0.0.1') },
      { status: 2, stderr: expect.stringContaining('from 1 to 65535') },
      { status: 2, stderr: expect.stringContaining('"10.3.0" is not') },
    ]);
    expect(silent.inbox).toHaveLength(3);
  });
});

test.each([
  ['the map-server', 0, () => {}],
  ['the map-server and the broker', 100, () => broker.restart()],
])('every acknowledged registration survives kill -9 of %s in mid-stream', async (_, base, alsoKill) => {
  const router = await udpPeer(port);
  onTestFinished(() => router.close());
  const addressAt = (index) => `10.3.${base + (index >> 8)}.${index & 255}`;
  let sent = 0;
  const register = () => router.send(mapRegister([record(addressAt(sent++), 32)], 'secret'));
  for (let count = 0; count < 50; count++) register();
  const streaming = new Promise((resolve) =>
    router.socket.on('message', () => (router.inbox.length < 300 ? register() : resolve(undefined))),
  );
  await streaming;
  await Promise.all([server.stop('SIGKILL'), alsoKill()]);
  await startServer();

  expect(router.inbox.length).toBeGreaterThanOrEqual(300);
  for (const notify of router.inbox) {
    const { eid } = decodeControl(notify).records[0];
    const reply = await peer.exchange(ecm(mapRequest([[eid.address.join('.'), 32]])));
    expect(decodeControl(reply).records).toMatchObject([
      { eid, ttlMinutes: 10, locators: [{ reachable: true }] },
    ]);
  }
});

test('SIGHUP puts a new file in force and refuses a bad one, and status shows the outcome', async () => {
  const topology = JSON.parse(readFileSync(file, 'utf8'));
  const status = async () => (await fetch(`${url}/v1/status`)).json();
  const reload = async (next) => {
    const before = (await status()).reload?.at;
    writeFileSync(file, JSON.stringify(next));
    server.child.kill('SIGHUP');
    return (
      await until(async () => [(await status()).reload].find((it) => it && it.at !== before), 'a reload')
    ).error;
  };
  const isMapped = async (eid) =>
    decodeControl(await peer.exchange(ecm(mapRequest([[eid, 32]])))).records[0].locators.length > 0;

  topology.sites.added = { eids: ['10.8.0.0/16'], external: true, key: 'first', planes: ['vxlan'] };
  topology.sites.idle = { eids: ['10.9.0.0/16'], external: true, key: 'idle' };
  expect(await reload(topology)).toBeUndefined();
  await peer.exchange(mapRegister([record('10.8.0.0', 16, ['192.0.2.8'])], 'first'));
  await peer.exchange(mapRegister([record('10.3.254.0', 24)], 'secret'));

  expect(await reload({ ...topology, mapServer: {} })).toContain('needs a restart');
  expect(
    await reload({
      ...topology,
      sites: { a: { eids: ['10.0.0.0/8'], external: true, key: { env: 'NOT_SET_ANYWHERE' } } },
    }),
  ).toContain('NOT_SET_ANYWHERE');
  expect(await isMapped('10.8.0.1')).toBe(true);
  const { stdout } = await runCli(['status', '--url', url]);
  expect(stdout).toContain(`The map-server on UDP 127.0.0.1:${port} is ready.\nThe topology was refused at `);
  expect(stdout).toMatch(/^added +0 +10\.8\.0\.0\/16 +192\.0\.2\.8 +vxlan +in \d+ s$/m);
  expect(stdout).toMatch(/^not registered +.*idle$/m);

  topology.sites.added.key = 'second';
  expect(await reload(topology)).toBeUndefined();
  expect([await isMapped('10.8.0.1'), await isMapped('10.3.254.1')]).toEqual([false, true]);
});
