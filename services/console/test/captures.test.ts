import { readFileSync } from 'node:fs';
import { request } from 'node:http';
import { gzipSync } from 'node:zlib';
import { concat, fromHex, pattern, toHex, viewOf } from '@support/bytes.ts';
import { pcapFile } from '@support/capture-files.ts';
import { ethernet, ipv4, raw, tcp, udp } from '@support/packets.ts';
import { capturePath } from '@support/paths.ts';
import { until } from '@support/wait.ts';
import { diagnose } from '@underpass/diagnose';
import { afterAll, expect, test } from 'vitest';
import { judgeLast, startScriptedTestbed } from './scripted-testbed.ts';

const testbed = await startScriptedTestbed({ UNDERPASS_RESULTS_MIB: '4' });
afterAll(() => testbed.stop());

const RAW = { linkType: 101 };
const vxlan = (packet, destinationPort = 4789) =>
  ipv4(udp({ destinationPort, payload: concat(fromHex('08000000 00000100'), ethernet(packet)) }));
const BACK = { source: '0a020001', destination: '0a010001' };
const MIXED = [
  ipv4(udp()),
  vxlan(ipv4(tcp({ checksum: 0x1234 }))),
  ipv4(tcp({ sourcePort: 2000, destinationPort: 1000 }), BACK),
  ipv4(tcp({ sourcePort: 7, checksum: 'seed' })),
];
const bulk = (count) => pcapFile(Array(count).fill(ipv4(udp({ payload: pattern(1400) }))), RAW);

const upload = (packets, query = '') => testbed.post(`/v1/captures${query}`, pcapFile(packets, RAW));
async function indexes({ id }, query, owner = 'captures') {
  const { total, packets } = await testbed.get(`/v1/${owner}/${id}/packets?${new URLSearchParams(query)}`);
  return [total, packets.map(({ index }) => index)];
}

test('a capture is judged by cause, and its list filters and pages', async () => {
  const capture = await testbed.post('/v1/captures', gzipSync(pcapFile(MIXED, RAW)));
  expect(capture.verdicts).toEqual({ good: 2, bad: 1, partial: 1 });
  expect(capture).toMatchObject({ packets: 4, planes: { vxlan: 1 } });
  expect(capture.causes[0]).toMatchObject({
    verdict: 'bad',
    remedy: expect.stringMatching(/compare/),
    rows: [{ first: 2 }],
  });
  expect(capture.flows[0]).toEqual({ flow: 'tcp 10.1.0.1:1000 > 10.2.0.1:2000', packets: 2, faulty: 1 });
  for (const [query, found] of [
    [{ verdict: '', offset: '', limit: '' }, [4, [1, 2, 3, 4]]],
    [{ offset: 3 }, [4, [4]]],
    [{ offset: 9 }, [4, []]],
    [{ verdict: 'good', offset: 1 }, [2, [3]]],
    [{ verdict: 'GOOD', limit: 1 }, [2, [1]]],
    [{ verdict: 'malformed' }, [0, []]],
    [{ plane: 'vxlan' }, [1, [2]]],
    [{ flow: capture.flows[0].flow }, [2, [2, 3]]],
    [{ flow: capture.flows[0].flow, verdict: 'good' }, [1, [3]]],
  ]) {
    expect(await indexes(capture, query), JSON.stringify(query)).toEqual(found);
  }
  expect((await testbed.request('GET', `/v1/captures/${capture.id}/packets/5`)).status).toBe(404);
});

test('offsets count from the start of the record, whatever header the capturing system added', async () => {
  const record = concat(fromHex('0004 0001 0006 0200000001010000 0800'), MIXED[1]);
  const { id } = await testbed.post('/v1/captures', pcapFile([record], { linkType: 113 }));
  const { hex, layers, checksums } = await testbed.get(`/v1/captures/${id}/packets/1`);
  expect(hex).toBe(toHex(record));
  expect(layers.at(-1)).toMatchObject({ name: 'tcp', offset: record.length - 20 });
  expect(checksums.at(-1)).toMatchObject({ offset: record.length - 4, found: 0x1234, expected: 0x7016 });
});

test('the fragment that completes a datagram shows it whole, with its wrong field', async () => {
  const body = ipv4(udp({ payload: pattern(40), checksum: 0x1234 })).slice(20);
  const { id } = await upload([
    ipv4(raw(17, body.slice(0, 24)), { fragment: 0x2000 }),
    ipv4(raw(17, body.slice(24)), { fragment: 3 }),
  ]);
  const { verdict, completes } = await testbed.get(`/v1/captures/${id}/packets/2`);
  expect(verdict).toBe('bad');
  expect(completes[0].hex.slice(40)).toBe(toHex(body));
  expect(completes[0].checksums).toMatchObject([{ layer: 'udp', offset: 26, found: 0x1234 }]);
});

test('a cause that only a much later packet shows is given to the earlier one too', async () => {
  const stale = (size) => {
    const packet = ipv4(udp({ sourcePort: 5000, payload: pattern(size) }));
    viewOf(packet).setUint16(20, 5123);
    return packet;
  };
  const capture = await upload([stale(10), ...Array(15_000).fill(ipv4(tcp())), stale(30)]);
  expect(capture.causes).toMatchObject([{ cause: 'stale', packets: 2 }]);
  expect(await indexes(capture, { cause: 'stale' })).toEqual([2, [1, 15_002]]);
  expect((await testbed.get(`/v1/captures/${capture.id}/packets/1`)).checksums[1].reason).toMatch(
    /rewritten/,
  );
});

test('a port can be named, and a wrong naming is refused', async () => {
  expect((await upload([vxlan(MIXED[0], 9000)], '?port=1=gue,9000=lisp-l2')).planes).toEqual({
    'lisp-l2': 1,
  });
  for (const naming of ['9000', '9000=carrier-pigeon']) {
    const { status, body } = await testbed.request('POST', `/v1/captures?port=${naming}`, bulk(1));
    expect([status, body.field]).toEqual([400, 'port']);
  }
});

test('a replay lists its packets, each with its verdict and its fate', async () => {
  testbed.script = (envelope, batch) => {
    judgeLast(batch, 'link-loss');
    testbed.deliver(envelope, batch);
  };
  const { id } = await upload([{ bytes: MIXED[0].slice(0, 24), originalLength: 28 }, ...MIXED.slice(1)]);
  const replay = await testbed.post(`/v1/captures/${id}/replay?from=west&to=east`);
  testbed.script = testbed.deliver;
  expect(replay).toMatchObject({ delivered: 2, verdicts: { bad: 1 } });
  expect((await testbed.get(`/v1/replays/${replay.id}/packets`)).packets).toMatchObject([
    { verdict: 'truncated', outcome: 'truncated' },
    { verdict: 'bad', outcome: 'delivered' },
    { verdict: 'good', outcome: 'delivered' },
    { verdict: 'partial', outcome: 'link-loss' },
  ]);
  expect(await indexes(replay, { outcome: 'link-loss' }, 'replays')).toEqual([1, [4]]);
});

test('captures and replays share one cap, at which a replay gives up its list before its results', async () => {
  const capture = await testbed.post('/v1/captures', bulk(1500));
  const replay = await testbed.post(`/v1/captures/${capture.id}/replay?from=west&to=east`);
  expect((await testbed.request('GET', `/v1/captures/${capture.id}`)).status).toBe(404);
  expect(replay.delivered).toBe(1500);

  const fitting = await testbed.post('/v1/replays?from=west&to=east', bulk(1200));
  expect(fitting.results).toMatchObject({ wire: { complete: true }, delivered: { complete: true } });
  expect(fitting.warnings).toEqual([expect.stringMatching(/not listed: the limit/)]);
  expect((await testbed.request('GET', `/v1/replays/${fitting.id}/packets`)).status).toBe(404);
});

test.each([
  ['too large to store', bulk(3500), 413, /the limit on stored results/],
  ['no capture', pattern(100), 400, /not a capture/],
])('a file that is %s is refused, and nothing of it is kept', async (_name, file, status, detail) => {
  expect(await testbed.request('POST', '/v1/captures?name=refused', file)).toMatchObject({
    status,
    body: { detail: expect.stringMatching(detail) },
  });
  expect((await testbed.get('/v1/captures')).captures.map(({ name }) => name)).not.toContain('refused');
});

test('only four are judged at once', async () => {
  const running = async () =>
    (await testbed.get('/v1/captures')).captures.filter(({ state }) => state === 'running');
  const uploads = [1, 2, 3, 4].map(() =>
    request(`${testbed.url}/v1/captures`, { method: 'POST' }).on('error', () => {}),
  );
  for (const each of uploads) each.write(bulk(1));
  await until(async () => (await running()).length === 4);
  expect((await testbed.request('POST', '/v1/captures', bulk(1))).status).toBe(429);
  for (const each of uploads) each.destroy();
  await until(async () => (await running()).length === 0);
});

test('a list opens at the page that holds a packet, under any filter', async () => {
  const capture = await upload(Array(9).fill(MIXED).flat());
  const page = (query) => testbed.get(`/v1/captures/${capture.id}/packets?limit=4&${query}`);
  expect(await page('around=12')).toMatchObject({ total: 36, offset: 8, packets: { 3: { index: 12 } } });
  expect(await page('around=18&verdict=bad')).toMatchObject({ offset: 4, packets: { 0: { index: 18 } } });
  expect(await page('around=99&verdict=bad')).toMatchObject({ offset: 8, packets: [{ index: 34 }] });
});

test('a deletion can be undone only if that was asked for, and only while there is room', async () => {
  const { id } = await upload(MIXED);
  const status = async (method, path) => (await testbed.request(method, `/v1/captures/${id}${path}`)).status;
  await status('DELETE', '?undoable=true');
  expect(await status('GET', '')).toBe(404);
  expect((await testbed.request('POST', `/v1/replays/${id}/restore`)).status).toBe(404);
  expect(await status('POST', '/restore')).toBe(200);
  expect(await indexes({ id }, {})).toEqual([4, [1, 2, 3, 4]]);
  await status('DELETE', '');
  expect(await status('POST', '/restore')).toBe(404);

  const older = await testbed.post('/v1/captures', bulk(900));
  const deleted = await testbed.post('/v1/captures', bulk(1200));
  await testbed.request('DELETE', `/v1/captures/${deleted.id}?undoable=true`);
  await testbed.post('/v1/captures', bulk(1200));
  expect((await testbed.request('POST', `/v1/captures/${deleted.id}/restore`)).status).toBe(404);
  expect(await testbed.get(`/v1/captures/${older.id}`)).toMatchObject({ packets: 900 });
});

test.each([
  ['eth0.pcap.gz', 'filename="eth0-fixed.pcapng"'],
  ['../a "b"\r\n.pcap', 'filename="a_b-fixed.pcapng"'],
  ['é.pcap', `filename="_-fixed.pcapng"; filename*=UTF-8''%C3%A9-fixed.pcapng`],
  ['', 'filename="fixed.pcapng"'],
])('a file made from %j is named after it', async (name, header) => {
  const { id } = await upload(MIXED, `?${new URLSearchParams({ name })}`);
  const { headers } = await testbed.request('GET', `/v1/captures/${id}/fixed.pcapng`);
  expect(headers.get('content-disposition')).toBe(`attachment; ${header}`);
});

test.each([[['mtu-icmp.a.pcap', 'mtu-icmp.b.pcap']], [['vni-mismatch.b.pcap']]])(
  'the diagnosis of %j is the one that the library gives for the files',
  async (names) => {
    const paths = names.map((name) => capturePath(`compare/${name}`));
    const ids = [];
    for (const name of paths)
      ids.push((await testbed.post(`/v1/captures?${new URLSearchParams({ name })}`, readFileSync(name))).id);
    const report = await testbed.get(`/v1/captures/${ids[0]}/diagnosis${ids[1] ? `?with=${ids[1]}` : ''}`);
    expect(report.verdict).toBe('faulty');
    expect(report).toEqual(await diagnose(paths));
    const { body } = await testbed.request('GET', `/v1/captures/${ids[0]}/diagnosis?with=gone`);
    expect(body).toMatchObject({ status: 404, field: 'with' });
  },
);
