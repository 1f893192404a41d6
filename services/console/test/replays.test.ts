import { request } from 'node:http';
import { gzipSync } from 'node:zlib';
import { concat, fromHex, pattern, toHex } from '@support/bytes.ts';
import { pcapFile, readPcap } from '@support/capture-files.ts';
import { ethernet, ipv4, ipv6, tcp, udp } from '@support/packets.ts';
import { until } from '@support/wait.ts';
import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { judgeLast, startScriptedTestbed } from './scripted-testbed.ts';

const ROUTE = '/v1/replays?from=west&to=east';
const ARP = ethernet(pattern(28), { etherType: 0x0806 });
const bulk = (count) => pcapFile(Array(count).fill(ipv4(udp({ payload: pattern(1400) }))), { linkType: 101 });

let testbed: Awaited<ReturnType<typeof startScriptedTestbed>>;
beforeAll(async () => {
  testbed = await startScriptedTestbed({ UNDERPASS_RESULTS_MIB: '4' });
});
beforeEach(() => {
  testbed.script = testbed.deliver;
});
afterAll(() => testbed.stop());

const resultOf = async (replay, name) => readPcap(await testbed.get(`/v1/replays/${replay.id}/${name}.pcap`));
const running = async () =>
  (await testbed.get('/v1/replays')).replays.filter(({ state }) => state === 'running');

function startUpload() {
  return request(testbed.url + ROUTE, { method: 'POST' }).on('error', () => {});
}

test('counts add up to what was read, and timestamps are kept to the nanosecond', async () => {
  const [a, b, c] = [ipv4(udp()), ipv6(tcp()), ipv4(tcp())];
  testbed.script = (envelope, batch) => {
    judgeLast(batch, 'link-loss');
    testbed.deliver(envelope, batch);
  };
  const records = [
    { bytes: concat(ethernet(a), fromHex('aaaa')), seconds: 7, fraction: 999_999_999 },
    { bytes: ethernet(a).slice(0, 30), originalLength: 42 },
    { bytes: ethernet(b), seconds: 3, fraction: 1 },
    ethernet(c),
  ];
  const replay = await testbed.post(ROUTE, gzipSync(pcapFile(records, { nanoseconds: true })));
  expect(replay).toMatchObject({
    read: 4,
    delivered: 2,
    dropped: { 'link-loss': 1 },
    skipped: { truncated: 1 },
  });
  expect(await resultOf(replay, 'delivered')).toMatchObject({
    linkType: 101,
    nanoseconds: true,
    records: [
      { seconds: 7, fraction: 999_999_999, bytes: a },
      { seconds: 3, fraction: 1, bytes: b },
    ],
  });
  expect((await resultOf(replay, 'wire')).packets).toEqual([a, b, c]);
});

test('one frame that is not IP makes the result an Ethernet capture', async () => {
  const { linkType, packets } = await resultOf(
    await testbed.post(ROUTE, pcapFile([ethernet(ipv4(udp())), ARP])),
    'delivered',
  );
  expect(linkType).toBe(1);
  expect(packets.map(toHex)).toEqual([`${'00'.repeat(12)}0800${toHex(ipv4(udp()))}`, toHex(ARP)]);
});

test.each(['application/json', 'application/x-www-form-urlencoded', 'nonsense'])(
  'takes a body of type %s',
  async (type) => {
    const response = await fetch(testbed.url + ROUTE, {
      method: 'POST',
      headers: { 'content-type': type },
      body: bulk(2),
    });
    expect(await response.json()).toMatchObject({ read: 2, delivered: 2 });
  },
);

test('a capture with no packets, or one that ends inside a record, is replayed as far as it goes', async () => {
  const empty = await testbed.post(ROUTE, bulk(0));
  expect((await resultOf(empty, 'wire')).packets).toEqual([]);
  const cut = await testbed.post(ROUTE, bulk(3).slice(0, -10));
  expect(cut).toMatchObject({ read: 2, delivered: 2, warnings: [expect.stringContaining('ends')] });
});

test.each([
  ['no capture', pattern(3_000_000), /not a capture/],
  ['an empty body', new Uint8Array(0), /empty/],
  ['an unknown link type', pcapFile([pattern(40)], { linkType: 147 }), /147/],
])('refuses %s, and keeps nothing of it', async (_name, body, cause) => {
  const before = await testbed.get('/v1/replays');
  expect(await testbed.request('POST', ROUTE, body)).toMatchObject({
    status: 400,
    body: { field: 'body', detail: expect.stringMatching(cause) },
  });
  expect(await testbed.get('/v1/replays')).toEqual(before);
});

test('an upload is read no further than the credits reach', async () => {
  const held = [];
  testbed.script = (envelope, batch) => held.push(testbed.stage.setAside(envelope, batch));
  const answer = testbed.post(ROUTE, bulk(20_000));
  const [stalled] = await until(async () => (await running())[0]?.read > 600 && running());
  expect(stalled.read).toBeLessThan(4000);

  testbed.script = testbed.deliver;
  for (const parcel of held) testbed.stage.resume(parcel, testbed.deliver);
  expect(await answer).toMatchObject({ read: 20_000, delivered: 20_000 });
});

test('a cut-off upload leaves nothing behind', async () => {
  const upload = startUpload();
  upload.write(bulk(100));
  const [{ id }] = await until(async () => (await running())[0]?.delivered === 100 && running());
  expect((await testbed.request('GET', `/v1/replays/${id}/wire.pcap`)).status).toBe(409);
  upload.destroy();
  await until(async () => (await testbed.request('GET', `/v1/replays/${id}`)).status === 404);
  expect(await testbed.metric('underpass_in_flight_packets')).toBe(0);
});

test('the cap on storage removes old results first, then cuts new ones short and says so', async () => {
  const first = await testbed.post(ROUTE, bulk(1000));
  const second = await testbed.post(ROUTE, bulk(1000));
  expect((await testbed.request('GET', first.results.wire.url)).status).toBe(404);
  expect((await resultOf(second, 'wire')).packets).toHaveLength(1000);

  const large = await testbed.post(ROUTE, bulk(3000));
  expect(large).toMatchObject({ delivered: 3000, results: { wire: { complete: false } } });
  expect(large.warnings[0]).toMatch(/wire.pcap is cut short: the limit/);
  expect((await resultOf(large, 'wire')).packets).toHaveLength(large.results.wire.packets);
});

test('the 65th replay at once is refused', async () => {
  const uploads = Array.from({ length: 64 }, startUpload);
  for (const upload of uploads) upload.write(bulk(0));
  await until(async () => (await running()).length === 64);
  expect((await testbed.request('POST', ROUTE, bulk(1))).status).toBe(429);
  for (const upload of uploads) upload.destroy();
  await until(async () => (await running()).length === 0);
});

test('results go when their time is up, and an unwritable folder loses only the results', async () => {
  const brief = await startScriptedTestbed({
    UNDERPASS_RESULTS_SECONDS: '0',
    UNDERPASS_RESULTS_DIR: `${import.meta.filename}/x`,
  });
  try {
    const replay = await brief.post(ROUTE, bulk(5));
    expect(replay).toMatchObject({ delivered: 5, results: { delivered: { complete: false, packets: 0 } } });
    expect(replay.warnings[0]).toMatch(/cannot be written/);
    await until(async () => (await brief.request('GET', `/v1/replays/${replay.id}`)).status === 404);
  } finally {
    await brief.stop();
  }
});

test('what arrived is judged apart from what was sent', async () => {
  testbed.script = (envelope, batch) => {
    batch.at(0).bytes()[30] ^= 1;
    testbed.deliver(envelope, batch);
  };
  const { id } = await testbed.post(ROUTE, bulk(3));
  const [arrived, again] = await Promise.all([1, 2].map(() => testbed.post(`/v1/replays/${id}/check`)));
  expect(arrived.verdicts).toEqual({ good: 2, bad: 1 });
  expect(again.id).toBe(arrived.id);
  expect(await testbed.get(`/v1/replays/${id}`)).toMatchObject({
    verdicts: { good: 3 },
    arrivedVerdicts: { good: 2, bad: 1 },
  });
});
