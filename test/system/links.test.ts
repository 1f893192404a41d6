import { execFileSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { flowEnd, runFlow, SOUND, sumOf } from '@support/flows.ts';
import { startTestbed } from '@support/testbed.ts';
import { until } from '@support/wait.ts';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';

const site = (number, rest = {}) => ({
  eids: [`10.${number}.0.0/16`],
  rlocs: [`192.0.2.${number}`, { address: `192.0.2.${100 + number}`, priority: 2 }],
  planes: ['geneve'],
  ...rest,
});
const zeroPass = { nic: { tx: 'none', zeroPass: true } };
const sites = {
  west: site(1, { planes: ['geneve', 'gte'], gte: { template: true, lengthSize: 3 } }),
  east: site(2),
  stream: site(3, { planes: ['gte'], rlocs: ['192.0.2.3'] }),
  'lab-a': site(4, zeroPass),
  'lab-b': site(5, zeroPass),
};
const testbed = await startTestbed({ topology: { sites }, args: ['--replicas', '2'] });
afterAll(() => testbed.stop());

function setLink(settings, ends = 'west/east') {
  const defaults = Object.fromEntries(Object.keys(settings).map((key) => [key, null]));
  onTestFinished(() => testbed.patch(`/v1/links/${ends}`, defaults));
  return testbed.patch(`/v1/links/${ends}`, settings);
}

/** What tshark reads in a live capture of `work`: for each frame that passes the filter, these fields. */
async function capture(path, work, filter, fields) {
  const stop = new AbortController();
  const response = await fetch(`${testbed.url}/v1/links/${path}`, { signal: stop.signal });
  const chunks = [];
  const reading = response.body.pipeTo(new WritableStream({ write: (chunk) => void chunks.push(chunk) }));
  await work();
  await sleep(500);
  stop.abort();
  await reading.catch(() => undefined);
  const options = ['-o', 'udp.check_checksum:TRUE', '-o', 'ip.check_checksum:TRUE', '-E', 'occurrence=f'];
  const args = [
    '-nr',
    '-',
    ...options,
    '-Y',
    filter,
    '-T',
    'fields',
    ...fields.flatMap((field) => ['-e', field]),
  ];
  const text = execFileSync('sh', ['-c', 'cat | tshark "$@"', 'sh', ...args], {
    input: Buffer.concat(chunks),
    stdio: 'pipe',
  });
  return String(text)
    .trim()
    .split('\n')
    .filter(Boolean)
    .map((line) => line.replaceAll('\t', ' ').trim());
}

/** The outer source and destination of a packet, or why it was dropped. */
async function wayOf(from, to) {
  const { wire, reason } = await testbed.send({ from, to });
  return reason ?? [15, 19].map((at) => Buffer.from(wire[0], 'hex')[at]).join(' to ');
}
const untilWays = (expected) =>
  until(async () => `${await wayOf('west', 'east')}, ${await wayOf('east', 'west')}` === expected, expected);

describe('failover', () => {
  test('both directions leave a failed locator, and return to it', async () => {
    await untilWays('1 to 2, 2 to 1');
    await setLink({ failedLocators: ['192.0.2.2'] });
    expect(await wayOf('west', 'east')).toBe('locator-failed');
    await untilWays('1 to 102, 102 to 1');
    expect(await testbed.metric('underpass_paths', { site: 'west', state: 'unreachable' })).toBeGreaterThan(
      0,
    );
    expect(
      await testbed.metric('underpass_control_frames_total', { outcome: 'locator-failed' }),
    ).toBeGreaterThan(0);
    await testbed.patch('/v1/links/west/east', { failedLocators: [] });
    await untilWays('1 to 2, 2 to 1');
  });

  test('total loss makes every path unreachable, and its end brings them back', async () => {
    const paths = async (state) => {
      await wayOf('lab-a', 'lab-b');
      return testbed.metric('underpass_paths', { site: 'lab-a', state });
    };
    await setLink({ loss: 1 }, 'lab-a/lab-b');
    await until(async () => (await paths('unreachable')) === 2, 'both paths to fail');
    await testbed.patch('/v1/links/lab-a/lab-b', { loss: 0 });
    await until(async () => (await paths('up')) === 2, 'both paths to recover');
  });

  test('a loss of 20% moves no packet to the standby', async () => {
    await setLink({ loss: 0.2 });
    const work = () => runFlow(testbed, { rate: 50, duration: 6, flows: 4 });
    const ways = await capture('west/east/capture?control=false', work, 'geneve', ['ip.src', 'ip.dst']);
    expect(ways.length).toBeGreaterThan(100);
    expect(new Set(ways)).toEqual(new Set(['192.0.2.1 192.0.2.2']));
  });

  test('a dead link breaks a GTE connection, and the next one sends its control messages again', async () => {
    const send = () => testbed.send({ from: 'west', to: 'stream' });
    const [first, second] = [await send(), await send()];
    await setLink({ loss: 1 }, 'west/stream');
    expect((await send()).reason).toBe('link-loss');
    await testbed.patch('/v1/links/west/stream', { loss: 0 });
    const again = await send();
    const lengths = ({ wire }) => wire.map(({ length }) => length);
    expect(again.delivered).toEqual(first.delivered);
    expect(lengths(again)).toEqual(lengths(first));
    expect(lengths(again)).not.toEqual(lengths(second));
  });
});

describe('a rate', () => {
  test.each([
    ['east', 1050],
    ['stream', 1043],
  ])('holds for all replicas together, to %s', async (to, frameBytes) => {
    await setLink({ rate: '2Mbit', queueMs: 50 }, `west/${to}`);
    const report = await runFlow(testbed, { to, rate: 1000, duration: 2, sizes: 1000, flows: 16 });
    expect(report).toMatchObject({ ...SOUND, offered: report.delivered + sumOf(report.drops) });
    expect(report.drops['link-queue-full']).toBeGreaterThan(0);
    expect(report.delivered).toBeGreaterThan(10);
    // A slow machine can only lower the left side, and raise the right.
    expect(report.delivered * frameBytes * 8).toBeLessThanOrEqual(2e6 * report.seconds);
  });
});

describe('a live capture', () => {
  test('shows probes and solicitations, which tshark reads', async () => {
    const work = async () => {
      const flow = await testbed.post('/v1/flows', { from: 'west', to: 'east', rate: 10, duration: 1.5 });
      await flowEnd(testbed, flow);
      await testbed.patch('/v1/sites/east', { rco: true });
    };
    const fields = ['ip.src', 'ip.checksum.status', 'udp.checksum.status', 'lisp.type'];
    const flags = ['lisp.mreq.flags.probe', 'lisp.mreq.flags.smr'];
    const seen = await capture('west/east/capture', work, 'udp.port == 4342', [...fields, ...flags]);
    // Versions of tshark print a flag differently.
    expect(seen.map((line) => line.replace('True', '1').replace('False', '0'))).toEqual(
      expect.arrayContaining(['192.0.2.1 1 1 1 1 0', '192.0.2.2 1 1 2', '192.0.2.2 1 1 1 0 1']),
    );
  });

  test("shows a zero-pass frame as it leaves, and a neighbour's complaint", async () => {
    const send = (to) => () => testbed.send({ from: 'lab-a', to, protocol: 'tcp' });
    const frames = (to) =>
      capture(`lab-a/${to}/capture?layer=ethernet`, send(to), '!(udp.port == 4342)', [
        'eth.src',
        'eth.type',
        'frame.len',
      ]);
    // On a link that the file does not list, the site whose name sorts first has the first address.
    const [first, second] = ['02:00:00:00:00:01', '02:00:00:00:00:02'];
    expect(await frames('lab-b')).toContain(`${first} 0x88b5 172`);
    const refused = (await frames('east')).filter((line) => / (172|168|60)$/.test(line));
    expect(refused).toEqual([`${second} 0x88b5 172`, `${first} 0x88b5 60`, `${second} 0x0800 168`]);
  });
});

test('sites come and go under traffic, and the others lose nothing', async () => {
  const steady = await testbed.post('/v1/flows', {
    from: 'west',
    to: 'east',
    rate: 500,
    flows: 8,
    duration: 100,
  });
  for (const number of [8, 9]) {
    expect((await testbed.request('PUT', '/v1/sites/guest', site(number))).status).toBe(201);
    await testbed.patch('/v1/links/west/guest', { delayMs: 50 });
    const start = (from, to) =>
      testbed.post('/v1/flows', { from, to, rate: 2000, flows: 8, duration: 100, routed: true });
    const flows = [await start('west', 'guest'), await start('guest', 'west')];
    for (const { id } of flows)
      await until(async () => (await testbed.get(`/v1/flows/${id}`)).delivered > 50);
    expect((await testbed.request('DELETE', '/v1/sites/guest')).status).toBe(204);
    for (const flow of flows) {
      const report = await flowEnd(testbed, flow);
      expect(report).toMatchObject({ ...SOUND, state: 'stopped' });
      expect(report.drops.lost).toBeUndefined();
    }
  }
  await testbed.request('DELETE', `/v1/flows/${steady.id}`);
  const { drops } = await flowEnd(testbed, steady);
  // The console itself turns packets away when a busy machine falls behind the rate.
  expect({ ...drops, 'queue-full': 0 }).toEqual({ 'queue-full': 0 });
  expect(await testbed.metric('underpass_broker_message_errors_total')).toBe(0);
});

test("an added site outlives a service's restart, and the topology in force starts another testbed", async () => {
  const gue = { transformKey: 'ab'.repeat(16) };
  for (const [name, number] of [
    ['vault-a', 10],
    ['vault-b', 11],
  ])
    await testbed.request('PUT', `/v1/sites/${name}`, site(number, { planes: ['gue'], gue }));
  await testbed.crash('decapsulator 1/2');
  const packet = { from: 'vault-a', to: 'vault-b' };
  expect((await testbed.send(packet)).outcome).toBe('delivered');

  const file = String(await testbed.get('/v1/topology.yaml'));
  expect(file).not.toContain('abab');
  const copy = await startTestbed({ topology: file });
  onTestFinished(() => copy.stop());
  expect(await copy.get('/v1/topology')).toEqual(await testbed.get('/v1/topology'));
  expect((await copy.send(packet)).outcome).toBe('delivered');
  expect(copy.stderr()).toContain('using random keys for UNDERPASS_KEY128_1');
});
