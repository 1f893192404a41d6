import { execFile } from 'node:child_process';
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { runCli } from '@support/cli.ts';
import { ROOT } from '@support/paths.ts';
import { startProgram } from '@support/program.ts';
import { parseMetrics, startTestbed } from '@support/testbed.ts';
import { until } from '@support/wait.ts';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { processIdentity } from '../../packages/cli/src/testbed/process-identity.ts';

const PACKET = { from: 'west', to: 'east', protocol: 'tcp', size: 1200 };
const scratch = mkdtempSync(join(tmpdir(), 'underpass-up-'));
const state = join(scratch, 'state with spaces');
afterAll(() => rmSync(scratch, { recursive: true }));

const pidsOf = (testbed) => Object.values(testbed.processes()).map(({ pid }) => pid);
/** On a busy machine `up` explains its wait, which is no warning. */
const warningsOf = (testbed) => testbed.stderr().replace(/^underpass: not ready yet.*\n/gm, '');
const survivors = (pids) => pids.filter((pid) => processIdentity(pid) !== undefined);

describe('the demo', () => {
  let testbed: Awaited<ReturnType<typeof startTestbed>>;
  beforeAll(async () => {
    testbed = await startTestbed({ state });
  });
  afterAll(() => testbed.stop());

  test('prints a request that works, and no warning', async () => {
    const [, url, body] = /curl (\S+) -H 'Content-Type: application\/json' -d '(.*)'/.exec(testbed.stdout());
    const response = await fetch(url, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body,
    });
    expect(await response.json()).toMatchObject({ outcome: 'delivered', plane: 'gue' });
    expect(warningsOf(testbed)).toBe('');
  });

  test.each([
    ['west', 'legacy', { outcome: 'delivered', plane: 'lisp' }],
    ['west', 'campus', { outcome: 'delivered', plane: 'lisp-gpe' }],
    ['west', 'mobile', { outcome: 'delivered', plane: 'lisp-compact' }],
    ['west', 'hotel', { outcome: 'delivered', plane: 'gte' }],
    ['legacy', 'datacenter', { outcome: 'dropped', reason: 'no-common-plane' }],
    [
      'bare',
      'west',
      {
        outcome: 'delivered',
        bytesSummed: { senderNic: 0, senderHost: expect.toSatisfy((bytes) => bytes > 4000) },
      },
    ],
    [
      'lab-a',
      'lab-b',
      {
        outcome: 'delivered',
        bytesSummed: { senderNic: 0, senderHost: expect.toSatisfy((bytes) => bytes < 200) },
      },
    ],
    ['datacenter', 'storage', { plane: 'vxlan', wire: { length: 3 }, delivered: { length: 1 } }],
  ])('shows what its comments promise from %s to %s', async (from, to, expected) => {
    await expect
      .poll(() => testbed.send({ ...PACKET, from, to, size: 4000 }), { timeout: 20_000 })
      .toMatchObject(expected);
  });

  test('has the metrics that docs/reference/metrics.md lists, and no others', async () => {
    const [testbedPart] = readFileSync(join(ROOT, 'docs/reference/metrics.md'), 'utf8').split('\n## Router');
    const rows = Array.from(testbedPart.matchAll(/^\| `(underpass_\w+)` \| (\w+) \|([^|]*)\|/gm));
    const page = String(await testbed.get('/metrics'));
    const live = Array.from(page.matchAll(/^# TYPE (.*)$/gm), ([, nameAndType]) => nameAndType);
    expect(rows.map(([, name, type]) => `${name} ${type}`).sort()).toEqual(live.sort());

    for (const { name, labels } of parseMetrics(page)) {
      const [, , , listed] = rows.find(
        ([, each]) => name === each || name.replace(/_(bucket|sum|count)$/, '') === each,
      );
      const own = Object.keys(labels).filter((label) => !['service', 'replica', 'le'].includes(label));
      expect([name, own.sort()]).toEqual([name, (listed.match(/\w+/g) ?? []).sort()]);
    }
  });

  test("keeps the broker's token from other users", async () => {
    const token = new URL(testbed.processes().broker.url).username;
    const { stdout } = await promisify(execFile)(
      'cat',
      pidsOf(testbed).map((pid) => `/proc/${pid}/cmdline`),
    );
    expect(stdout).toContain('nats-server');
    expect(stdout + testbed.stdout() + testbed.stderr()).not.toContain(token);
    expect(statSync(join(state, 'run/processes.json')).mode & 0o077).toBe(0);
  });

  test('makes a second testbed refuse its port and its state folder', async () => {
    const { port } = new URL(testbed.url);
    const [busy, locked] = await Promise.all([
      runCli(['up', '--port', port]),
      runCli(['up', '--port', '0', '--state', state]),
    ]);
    expect([busy.status, locked.status]).toEqual([2, 2]);
    expect(busy.stderr).toBe(
      `underpass: cannot listen on 127.0.0.1:${port}: the port is already in use; choose another with --port\n`,
    );
    expect(locked.stderr).toMatch(/^underpass: the state folder .* is in use by process \d+/);
  });

  test.each(['encapsulator', 'nic', 'decapsulator', 'map-server', 'console', 'broker'])(
    'restarts the %s after SIGKILL, with patches still in force',
    async (name) => {
      await testbed.patch('/v1/sites/east', { planes: ['geneve'] });
      await testbed.crash(name);
      await expect
        .poll(() => testbed.send(PACKET), { timeout: 30_000 })
        .toMatchObject({ outcome: 'delivered', plane: 'geneve' });
    },
  );

  test('leaves nothing behind when it is killed itself, not even a stopped service', async () => {
    const pids = pidsOf(testbed);
    process.kill(testbed.processes().nic.pid, 'SIGSTOP');
    await testbed.stop('SIGKILL');
    await until(() => survivors(pids).length === 0, 'every process to end');
  });

  test('then starts on the same state, from the file, and stops cleanly at Ctrl-C', async () => {
    testbed = await startTestbed({ state });
    expect(await testbed.send(PACKET)).toMatchObject({ outcome: 'delivered', plane: 'gue' });
    const pids = pidsOf(testbed);
    expect(await testbed.stop('SIGINT')).toBe(0);
    expect([survivors(pids), warningsOf(testbed)]).toEqual([[], '']);
  });
});

test.each([
  [
    'sites:\n  west:\n    eids: [10.1.0.0/16]\n    rloc: [192.0.2.1]\n',
    'line 4: sites.west.rloc: unknown key "rloc"; did you mean "rlocs"?',
  ],
  [
    'sites: { a: { eids: [10.1.0.0/16], external: true, key: { env: NO_SUCH_KEY } } }',
    'NO_SUCH_KEY, which is not set',
  ],
])('a bad topology gives one plain line: %j', async (text, message) => {
  writeFileSync(join(scratch, 'bad.yaml'), text);
  const { status, stderr } = await runCli(['up', join(scratch, 'bad.yaml'), '--port', '0']);
  expect([status, stderr.trim().split('\n')]).toEqual([2, [expect.stringContaining(message)]]);
});

test('a map-server on its own starts a broker, and both end when npx is told to stop', async () => {
  const own = join(scratch, 'map-server');
  const command = ['npx', 'underpass', 'serve', 'map-server', 'deploy/topologies/pair.yaml', '--state', own];
  const run = await startProgram(command, { cwd: ROOT }, /listening on (\S+)\n/);
  onTestFinished(() => run.stop());
  await until(async () => (await fetch(`${run.match[1]}/readyz`)).ok);
  const locks = () => readdirSync(join(own, 'run')).filter((name) => name.startsWith('lock.'));
  expect(locks()).toHaveLength(2);
  await run.stop();
  expect(locks()).toEqual([]);
});
