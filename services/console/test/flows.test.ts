import { viewOf } from '@support/bytes.ts';
import { flowEnd, runFlow, SOUND, sumOf } from '@support/flows.ts';
import { slowSum } from '@support/packets.ts';
import { until } from '@support/wait.ts';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { sizeCycle } from '../src/traffic/flows/streams.ts';
import { LatencyHistogram } from '../src/traffic/latency.ts';
import { judgeLast, startScriptedTestbed } from './scripted-testbed.ts';

let testbed: Awaited<ReturnType<typeof startScriptedTestbed>>;
beforeAll(async () => {
  testbed = await startScriptedTestbed();
});
afterAll(() => testbed.stop());

function finishChecksums(batch) {
  for (const packet of batch.packets()) {
    const covered = packet.memory.bytes.subarray(packet.checksumStart, packet.end);
    viewOf(covered).setUint16(packet.checksumOffset, ~slowSum(covered) & 0xffff || 0xffff);
  }
}

/** Ten packets in one batch, which meet `fault` once their checksums are final. */
function runWith(fault, request = {}) {
  testbed.script = (envelope, batch) => {
    finishChecksums(batch);
    fault(envelope, batch);
    testbed.deliver(envelope, batch);
  };
  return runFlow(testbed, { rate: 'max', packets: 10, ...request });
}

test.each([
  ['udp', 4],
  ['tcp', 4],
  ['udp', 6],
  ['tcp', 6],
])('sound %s over IPv%i has no findings', async (protocol, family) => {
  const flow = await runWith(() => {}, { protocol, family, sizes: [0, 1, 5, 1400], flows: 7, packets: 500 });
  expect(flow).toMatchObject({ offered: 500, delivered: 500, planes: { gue: 500 }, inFlight: 0, ...SOUND });
  expect(flow.latency.p50).toBeGreaterThan(0);
});

function swapWords(packet) {
  const [a, b] = [packet.view.getUint32(packet.end - 4), packet.view.getUint32(packet.end - 8)];
  packet.view.setUint32(packet.end - 4, b);
  packet.view.setUint32(packet.end - 8, a);
}

function swapPlaces(batch, a, b) {
  const first = batch.at(a);
  batch.replace(a, batch.at(b));
  batch.replace(b, first);
}

const FAULTS = [
  ['damage that keeps the checksum right', { corrupt: 1 }, (_, batch) => swapWords(batch.at(3))],
  [
    'a wrong checksum',
    { corrupt: 1 },
    (_, batch) => (batch.at(3).memory.bytes[batch.at(3).checksumStart + batch.at(3).checksumOffset] ^= 1),
  ],
  ['a damaged IP header', { corrupt: 1 }, (_, batch) => batch.at(3).view.setUint8(batch.at(3).start + 8, 1)],
  ['a packet cut short', { corrupt: 1 }, (_, batch) => batch.at(3).end--],
  ['a repeated packet', { duplicate: 1 }, (_, batch) => batch.add(batch.at(9))],
  ['another site', { misdelivered: 10 }, (envelope) => (envelope.to = 'far away')],
  ['an overtaken packet', { outOfOrder: 1 }, (_, batch) => swapPlaces(batch, 3, 4)],
];

test.each(FAULTS)('it finds %s', async (_name, findings, fault) => {
  for (const protocol of ['udp', 'tcp']) {
    expect(await runWith(fault, { protocol })).toMatchObject({ delivered: 10, ...SOUND, ...findings });
  }
});

test('a message that comes twice is delivered once', async () => {
  const { id } = await runWith((envelope, batch) => testbed.deliver(envelope, batch));
  await until(async () => (await testbed.get(`/v1/flows/${id}`)).duplicate === 10);
  expect(await testbed.get(`/v1/flows/${id}`)).toMatchObject({ offered: 10, delivered: 10 });
});

test('a packet that loses one piece is dropped once, and a merged one is delivered', async () => {
  const flow = await runWith(
    (_, batch) => {
      batch.judge(2, 'link-loss');
      batch.judge(2, 'bad-frame-check');
      judgeLast(batch, 'merged');
    },
    { protocol: 'tcp' },
  );
  expect(flow).toMatchObject({ offered: 10, delivered: 9 });
  expect(flow.drops).toEqual({ 'link-loss': 1 });
});

test('a silent testbed costs a bounded window, and every packet is accounted for', async () => {
  const held = [];
  testbed.script = (envelope, batch) => held.push(testbed.stage.setAside(envelope, batch));
  const started = await testbed.post('/v1/flows', {
    from: 'west',
    to: 'east',
    rate: 100_000,
    sizes: 1400,
    duration: 0.5,
  });
  const flow = await flowEnd(testbed, started);
  expect(flow).toMatchObject({ offered: 50_000, delivered: 0, inFlight: 0 });
  expect(Object.keys(flow.drops).sort()).toEqual(['lost', 'queue-full']);
  expect(sumOf(flow.drops)).toBe(50_000);
  expect(flow.drops.lost * 1400).toBeLessThan(4 * 2 ** 20);
  expect(await testbed.metric('underpass_dropped_packets_total', { reason: 'lost' })).toBe(flow.drops.lost);

  const mergeAndDeliver = (envelope, batch) => {
    while (batch.count > 1) judgeLast(batch, 'merged');
    testbed.deliver(envelope, batch);
  };
  for (const parcel of held) testbed.stage.resume(parcel, mergeAndDeliver);
  await until(async () => (await testbed.get(`/v1/flows/${flow.id}`)).late === flow.drops.lost);
  expect(await testbed.get(`/v1/flows/${flow.id}`)).toMatchObject({ delivered: 0, drops: flow.drops });
  expect(await testbed.metric('underpass_in_flight_bytes')).toBe(0);
});

test('DELETE stops a flow and gives its final counts', async () => {
  await runWith(() => {});
  const { headers, status } = await testbed.request('POST', '/v1/flows', {
    from: 'west',
    to: 'east',
    duration: 600,
  });
  expect(status).toBe(201);
  const { body } = await testbed.request('DELETE', headers.get('location'));
  expect(body).toMatchObject({ state: 'stopped', inFlight: 0, delivered: body.offered });
  expect((await testbed.get('/v1/flows')).flows[0]).toEqual(body);
});

test('the history shows the traffic', async () => {
  await runWith((_, batch) => judgeLast(batch, 'link-mtu'), { plane: 'LISP' });
  const history = await until(async () => {
    const answer = await testbed.get('/v1/metrics/history?seconds=60');
    return answer.packetsPerSecond.lisp && answer;
  });
  const at = history.packetsPerSecond.lisp.findIndex((rate) => rate > 0);
  expect(history.dropsPerSecond['link-mtu']).toHaveLength(history.time.length);
  expect(history.bitsPerSecond.lisp[at] / history.packetsPerSecond.lisp[at]).toBeCloseTo(540 * 8, -2);
  expect(history.latencyMs.p50[at]).toBeGreaterThan(0);
});

test('IMIX is 7:4:1, in IP lengths', () => {
  const lengths = sizeCycle('imix', 28).map((size) => size + 28);
  expect(lengths.toSorted((a, b) => a - b)).toEqual([...Array(7).fill(40), ...Array(4).fill(576), 1500]);
});

test('percentiles are within a bucket of the truth', () => {
  const histogram = new LatencyHistogram();
  for (let ms = 1; ms <= 1000; ms++) histogram.add(ms, 3);
  const { p50, p99, max } = histogram.summary();
  expect(p50 / 500).toBeCloseTo(1.02, 1);
  expect(p99 / 990).toBeCloseTo(1.02, 1);
  expect(max).toBe(1000);
});
