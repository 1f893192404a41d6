import { setTimeout as sleep } from 'node:timers/promises';
import { runFlow, SOUND } from '@support/flows.ts';
import { startTestbed } from '@support/testbed.ts';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';

const site = (number, rest = {}) => ({
  eids: [`10.${number}.0.0/16`],
  rlocs: [`192.0.2.${number}`, `2001:db8:ffff::${number}`],
  planes: ['gue', 'lisp-compact', 'gte'],
  compactPrefix: `2001:db8:c1:${number}::/64`,
  rco: true,
  ...rest,
});
const lab = (number) =>
  site(number, { rlocs: [`2001:db8:ffff::${number}`], nic: { tx: 'none', zeroPass: true } });
const sites = { west: site(1), east: site(2), 'lab-a': lab(3), 'lab-b': lab(4) };

let testbed: Awaited<ReturnType<typeof startTestbed>>;
let undo = [];
beforeAll(async () => {
  testbed = await startTestbed({ topology: { sites } });
}, 120_000);
afterAll(() => testbed?.stop());
afterEach(async () => {
  for (const [path, patch] of undo) await testbed.patch(path, patch);
  undo = [];
});

function setLink(settings, ends = 'west/east') {
  undo.push([`/v1/links/${ends}`, Object.fromEntries(Object.keys(settings).map((key) => [key, null]))]);
  return testbed.patch(`/v1/links/${ends}`, settings);
}
const send = (request = {}) =>
  testbed.send({ from: 'west', to: 'east', protocol: 'tcp', size: 1200, ...request });
const flow = (request = {}) => runFlow(testbed, { rate: 'max', packets: 1000, sizes: 100, ...request });
const nicHops = ({ hops }) => hops.filter(({ service }) => service === 'nic');
const steps = (journey) => nicHops(journey).map(({ step }) => step);

test('a clean link shows what each NIC did, and its metrics agree', async () => {
  const read = () =>
    Promise.all([
      testbed.metric('underpass_checksum_bytes_total', { party: 'sender_nic' }),
      testbed.metric('underpass_wire_bytes_total'),
    ]);
  const before = await read();
  const journey = await send();
  expect(nicHops(journey).map(({ step, checksum }) => [step, checksum.state])).toEqual([
    ['transmit', 'final'],
    ['link', 'final'],
    ['receive', 'complete'],
  ]);
  const added = (await read()).map((value, index) => value - before[index]);
  expect(added).toEqual([journey.bytesSummed.senderNic, journey.wire[0].length / 2]);
});

describe('faults', () => {
  test('the same seed loses as many packets again, and each is counted once', async () => {
    const lost = [];
    for (let run = 0; run < 2; run++) {
      await setLink({ loss: 0.2, seed: 9 });
      const { delivered, drops } = await flow();
      expect(delivered + drops['link-loss']).toBe(1000);
      lost.push(drops['link-loss']);
    }
    expect(lost[1]).toBe(lost[0]);
    expect(lost[0] / 1000).toBeCloseTo(0.2, 1);
    expect(await testbed.metric('underpass_dropped_packets_total', { reason: 'link-loss' })).toBe(
      2 * lost[0],
    );
  });

  test('a drop belongs to one hop, and the frame is in no capture', async () => {
    await setLink({ corrupt: 1, via: ['router'] });
    const journey = await send();
    expect(journey).toMatchObject({ outcome: 'dropped', reason: 'bad-frame-check', wire: [] });
    expect(journey.hops.filter(({ reason }) => reason).map(({ step }) => step)).toEqual(['link']);
  });

  test.each([
    ['in batches', { rate: 'max' }],
    ['one at a time', { rate: 400, packets: 100 }],
  ])('reordering loses nothing, with packets sent %s', async (_, request) => {
    await setLink({ reorder: 0.3 });
    const report = await flow(request);
    expect(report).toMatchObject({ delivered: report.offered, corrupt: 0, duplicate: 0 });
    expect(report.outOfOrder).toBeGreaterThan(0);
  });

  test('a delay holds every packet, and keeps them in order', async () => {
    await setLink({ delayMs: 150 });
    expect((await send()).latencyMs).toBeGreaterThanOrEqual(150);
    expect(await flow()).toMatchObject({ delivered: 1000, ...SOUND });
    expect(await testbed.metric('underpass_link_held_bytes')).toBe(0);
  });

  test('GTE arrives whole and in order, and a loss shows as delay', async () => {
    await setLink({ loss: 0.2, corrupt: 0.2, reorder: 0.5, mtu: 1500, via: ['nat'] });
    const report = await flow({ plane: 'gte', sizes: [100, 4000] });
    expect(report).toMatchObject({ delivered: 1000, ...SOUND });
    expect(report.latency.max).toBeGreaterThanOrEqual(200);
  });

  test('a duplicate is reported, and its packet is still delivered once', async () => {
    await setLink({ duplicate: 0.2, delayMs: 10, jitterMs: 8 });
    const report = await flow();
    const copies = await testbed.metric('underpass_wire_duplicates_total');
    expect(report).toMatchObject({ ...SOUND, delivered: 1000, duplicate: copies });
    expect(Math.abs(copies - 200)).toBeLessThan(50);
  });

  test('the copy of a TCP segment is no reordering, even when receive offload merges it', async () => {
    await setLink({ duplicate: 0.2 });
    undo.push(['/v1/sites/east', { nic: null }]);
    await testbed.patch('/v1/sites/east', { nic: { gro: true } });
    const before = await testbed.metric('underpass_wire_duplicates_total');
    const report = await flow({ protocol: 'tcp' });
    const copies = (await testbed.metric('underpass_wire_duplicates_total')) - before;
    expect(report).toMatchObject({ ...SOUND, delivered: 1000, duplicate: copies });
  });

  test('the list of paths foresees the plane that a firewall leaves', async () => {
    const path = async () => (await testbed.get('/v1/paths?from=west&to=east')).paths[0];
    await setLink({ via: [{ box: 'firewall', rules: [{ action: 'drop', protocol: 'udp' }] }] });
    expect((await path()).plane).toBe('gte');
    await setLink({ via: [{ box: 'firewall', rules: [{ action: 'reject' }] }] });
    expect((await path()).reason).toBe('firewall-rejected');
  });

  test('a direction can be dead while the other works', async () => {
    await setLink({ from: { west: { loss: 1 } } });
    expect((await flow()).drops).toEqual({ 'link-loss': 1000 });
    expect((await flow({ from: 'east', to: 'west' })).delivered).toBe(1000);
  });

  test('a failed path takes its share of the flows, and a hidden MTU the long packets', async () => {
    await setLink({ paths: 4, failedPaths: [0], hiddenMtu: 1000 });
    const { delivered, drops } = await flow({ flows: 500 });
    expect(drops).toEqual({ 'path-failed': 1000 - delivered });
    expect(Math.abs(delivered - 750)).toBeLessThan(80);
    await setLink({ failedPaths: [] });
    expect(await send()).toMatchObject({ reason: 'hidden-mtu', replies: [] });
  });

  test('a firewall rejects with an ICMP error, and forgets an idle GTE connection', async () => {
    const rules = [{ action: 'reject', protocol: 'udp', ports: [6080] }];
    await setLink({ via: [{ box: 'firewall', rules, idleTimeout: 0.3 }] });
    expect(await send({ plane: 'gue' })).toMatchObject({
      reason: 'firewall-rejected',
      replies: { length: 1 },
    });
    await send({ plane: 'gte' });
    await setLink({ seed: 2 });
    await sleep(400);
    expect((await send({ plane: 'gte' })).reason).toBe('firewall-idle');
    expect((await send({ plane: 'gte' })).reason).toBeUndefined();
  });
});

test('a rate makes a packet take its time, and what overflows the queue is a named drop', async () => {
  await setLink({ rate: '100 kbit/s', queueMs: 20 });
  expect((await send()).latencyMs).toBeGreaterThanOrEqual(100);
  const { delivered, drops } = await flow({ packets: 100 });
  expect([delivered, drops]).toEqual([2, { 'link-queue-full': 98 }]);
});

describe('boxes', () => {
  test.each(['gue', 'lisp-compact', 'gte'])('%s crosses a NAT', async (plane) => {
    const direct = await send({ plane });
    await setLink({ via: ['nat'] });
    const translated = await send({ plane });
    expect(translated.delivered).toEqual(direct.delivered);
    expect(translated.wire[0].slice(16, 32)).toMatch(/cb007102|^3fff/);
  });

  test('a router answers a packet that has no hop left', async () => {
    await setLink({ via: ['bridge', 'router'] });
    const journey = await send({ ttl: 1 });
    expect(journey.reason).toBe('ttl-expired');
    expect(steps(journey)).toEqual(['transmit', 'link', 'bridge', 'router']);
    expect(journey.replies).toHaveLength(1);
  });

  test('an answer that a NAT cannot take back is counted', async () => {
    await setLink({ via: ['nat', 'router'] });
    expect(await send({ ttl: 1 })).toMatchObject({ reason: 'ttl-expired', replies: [] });
    expect(await testbed.metric('underpass_control_frames_total', { outcome: 'no-route' })).toBe(1);
  });
});

describe('zero-pass', () => {
  const inLab = { from: 'lab-a', to: 'lab-b' };
  const router = { box: 'router', zeroPass: true };

  test('the sender sums nothing, and the hops show the frame', async () => {
    const journey = await send(inLab);
    expect(journey).toMatchObject({ outcome: 'delivered', bytesSummed: { senderHost: 0, senderNic: 0 } });
    expect(journey.bytesSummed.receiverHost).toBeLessThan(200);
    const [transmit] = nicHops(journey);
    expect(transmit.hex.slice(24, 36)).toBe('88b5002e86dd');
    expect(transmit.checksum).toEqual({ state: 'deferred', start: 58, offset: 6 });
    expect(transmit.layers.filter(({ problem }) => problem)).toEqual([]);
  });

  test.each(['router-update', 'hop-copy'])('the %s header crosses routers', async (ipv6Header) => {
    await setLink({ ipv6Header, via: [router, router] }, 'lab-a/lab-b');
    const hops = nicHops(await send(inLab));
    expect(hops.map(({ hex }) => hex.slice(32, 36)).slice(0, 4)).toEqual(new Array(4).fill('88b6'));
    expect(await flow({ from: 'lab-b', to: 'lab-a' })).toMatchObject({ delivered: 1000, ...SOUND });
  });

  test.each(['complaint', 'silence'])(
    'a sender falls back by %s, and loses nothing',
    async (zeroPassRefusal) => {
      await setLink({ zeroPassRefusal }, 'lab-a/west');
      const [first, second] = [
        await send({ from: 'lab-a', to: 'west' }),
        await send({ from: 'lab-a', to: 'west' }),
      ];
      expect([steps(first)[0], steps(second)[0]]).toEqual(['zero-pass discovery', 'transmit']);
      for (const journey of [first, second]) {
        expect(journey.outcome).toBe('delivered');
        expect(journey.bytesSummed.senderHost).toBeGreaterThan(1200);
      }
    },
  );

  test('an impossible setting is refused with the reason, on the link or on the site', async () => {
    const link = await testbed.request('PATCH', '/v1/links/lab-a/lab-b', { frameCheck: false });
    await setLink({ frameCheck: false });
    const nic = await testbed.request('PATCH', '/v1/sites/east', { nic: { zeroPass: true } });
    expect([link.status, nic.status]).toEqual([400, 400]);
    expect(link.body.detail).toContain('site "lab-a" has zero-pass');
    expect(nic.body.detail).toContain('site "east" has zero-pass');
  });
});

// Last, as probes go on toward the site for a while.
test('a site carries traffic once it has been added, and is gone once it has been removed', async () => {
  expect((await testbed.request('PUT', '/v1/sites/new%20site', site(9))).status).toBe(201);
  const packet = (await send({ to: 'new site' })).sent;
  const routed = () => testbed.send({ from: 'west', hex: packet });
  expect([(await routed()).outcome, (await send({ from: 'new site' })).outcome]).toEqual([
    'delivered',
    'delivered',
  ]);
  expect(String(await testbed.get('/v1/topology.yaml'))).toContain('new site:');
  expect((await testbed.request('DELETE', '/v1/sites/new%20site')).status).toBe(204);
  expect((await routed()).reason).toBe('no-mapping');
  expect((await testbed.request('DELETE', '/v1/sites/new%20site')).status).toBe(404);
});
