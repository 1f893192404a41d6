import { concat, fromHex, toHex } from '@support/bytes.ts';
import { readPcap } from '@support/capture-files.ts';
import { ipv4, ipv6, slowSum, tcp, udp } from '@support/packets.ts';
import { until } from '@support/wait.ts';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { experimentSchema } from '../src/api/experiments.ts';
import { journeySchema } from '../src/api/packets.ts';
import { startScriptedTestbed } from './scripted-testbed.ts';

const PATH = { from: 'west', to: 'east' };

let testbed: Awaited<ReturnType<typeof startScriptedTestbed>>;
beforeAll(async () => {
  testbed = await startScriptedTestbed();
});
afterAll(() => testbed.stop());

test('a generated packet holds the seed, between the first hosts of its sites', async () => {
  const ports = { sourcePort: 1000, destinationPort: 2000 };
  const payload = Buffer.from('abc');
  const v4 = journeySchema.parse(await testbed.send({ ...PATH, ...ports, size: 3 }));
  expect(v4.sent).toBe(toHex(ipv4(udp({ payload, checksum: 'seed' }), { id: 0, fragment: 0x4000 })));
  expect(v4.hops[0].checksum).toEqual({ state: 'partial', start: 20, offset: 6 });
  const v6 = await testbed.send({ ...PATH, ...ports, size: 3, family: 6 });
  expect(v6.sent).toBe(toHex(ipv6(udp({ payload, checksum: 'seed' }))));
});

test('a generated echo request has its checksum', async () => {
  const { sent } = await testbed.send({ ...PATH, protocol: 'icmp', size: 33 });
  expect(sent.slice(40, 44)).toBe('0800');
  expect(slowSum(Buffer.from(sent, 'hex').subarray(20))).toBe(0xffff);
});

test.each([
  ['seed', 'partial'],
  ['good', 'final'],
  [0x1234, 'final'],
])('given bytes with checksum %s are sent as they are, as %s', async (checksum, state) => {
  const hex = toHex(ipv4(tcp({ checksum })));
  const journey = await testbed.send({
    from: 'west',
    hex: `0x${hex.toUpperCase().replace(/..../g, '$& ')}\n`,
  });
  expect(journey.sent).toBe(hex);
  expect(journey.hops[0].checksum.state).toBe(state);
});

test('a seed that the engine cannot offload is finished before the packet is sent', async () => {
  const inNsh = (checksum) => concat(fromHex('0fc20201000001ff'), ipv4(tcp({ checksum })));
  const journey = await testbed.send({ ...PATH, link: 'nsh', hex: toHex(inNsh('seed')) });
  expect(journey.delivered).toEqual([toHex(inNsh('good'))]);
});

test.each([
  ['tcp', 4, 65_495],
  ['udp', 4, 65_507],
  ['udp', 6, 65_527],
])('%s over IPv%i takes %i bytes and no more', async (protocol, family, size) => {
  expect((await testbed.send({ ...PATH, protocol, family, size })).outcome).toBe('delivered');
  const { body } = await testbed.request('POST', '/v1/packets', {
    ...PATH,
    protocol,
    family,
    size: size + 1,
  });
  expect(body).toMatchObject({ status: 400, field: 'size', detail: expect.stringContaining(`${size}`) });
});

test.each([
  ['POST /v1/packets', Buffer.from('{"from":'), 400, 'body', /not valid JSON/],
  ['PATCH /v1/sites/west', Buffer.from('{"gue":{"cookie":zzzz}}'), 400, 'body', /not valid JSON[^z]*$/],
  ['PATCH /v1/sites/west', Buffer.from('zzzz'), 400, 'body', /not valid JSON[^z]*$/],
  ['PATCH /v1/sites/west', Buffer.from('{"key":"zzzz",}'), 400, 'body', /not valid JSON[^z]*position 14/],
  ['POST /v1/packets', undefined, 400, 'body', /must be a JSON object; the fields are from, to,/],
  ['POST /v1/packets', { from: 'west', hex: '45zz' }, 400, 'hex', /"z" at digit 3/],
  ['POST /v1/packets', { from: 'west', hex: '450' }, 400, 'hex', /odd/],
  ['POST /v1/packets', { from: 'west', hex: '' }, 400, 'hex', /empty/],
  ['POST /v1/packets', { from: 'west', hex: '45', size: 3 }, 400, 'size', /cannot go with hex/],
  ['POST /v1/packets', { from: 'wets', to: 'east' }, 400, 'from', /"wets".*"west"/],
  ['POST /v1/packets', { from: 'west', to: 'branch' }, 400, 'to', /external/],
  ['POST /v1/packets', { from: 'west' }, 400, 'to', /needed/],
  ['POST /v1/packets', { ...PATH, plane: 'ipip' }, 400, 'plane', /lisp-gpe/],
  ['POST /v1/packets', { ...PATH, sise: 1 }, 400, 'sise', /^sise: is not known.* size,/],
  ['POST /v1/packets', { ...PATH, size: 'big' }, 400, 'size', /^size: must be a number, as in "size": 1200$/],
  [
    'POST /v1/packets',
    { ...PATH, dontFragment: 'no' },
    400,
    'dontFragment',
    /true or false, as in "dontFragment": true$/,
  ],
  ['POST /v1/packets', { ...PATH, hex: [69] }, 400, 'hex', /must be text.* as in "hex": "45/],
  ['POST /v1/packets', { ...PATH, family: 5 }, 400, 'family', /must be one of 4, 6, as in "family": 4$/],
  ['POST /v1/flows', { ...PATH, duration: '2s' }, 400, 'duration', /must be a number, as in "duration": 30$/],
  ['GET /v1/metrics/history?seconds=soon', undefined, 400, 'seconds', /must be a number, as in seconds=300$/],
  ['POST /v1/flows', { ...PATH, rate: 0 }, 400, 'rate', /rate/],
  ['POST /v1/flows', { ...PATH, sizes: [65_535] }, 400, 'sizes', /65507/],
  ['POST /v1/replays?to=east', Buffer.from('x'), 400, 'from', /from: must be the name of a site/],
  ['POST /v1/replays?from=west&to=north', Buffer.from('x'), 400, 'to', /north/],
  ['GET /v1/flows/1', undefined, 404, 'id', /no flow/],
  ['GET /v1/replays/1/wire.pcap', undefined, 404, 'id', /no replay/],
  ['PATCH /v1/sites/west', { nic: { tx: 'magic' } }, 400, 'sites.west.nic.tx', /magic/],
  ['GET /v1/sites/north', undefined, 404, 'name', /north/],
  ['PATCH /v1/sites/north', {}, 404, 'name', /north/],
  ['GET /v1/links/north/west', undefined, 404, 'a', /north/],
  ['PATCH /v1/links/west/north', {}, 404, 'b', /north/],
  ['GET /v1/links/west/north/capture', undefined, 404, 'b', /north/],
  ['GET /v1/experiments/speed', undefined, 404, 'name', /overhead/],
  ['GET /v1/mappings', undefined, 503, undefined, /no map-server/],
])('%s with %j is a problem that names the cause', async (route, body, status, field, detail) => {
  const answer = await testbed.request(...route.split(' '), body);
  expect(answer.headers.get('content-type')).toContain('application/problem+json');
  expect([answer.status, answer.body.field]).toEqual([status, field]);
  expect(answer.body.detail).toMatch(detail);
});

test('a patch merges, on a link that the file left implied too, and no key is shown', async () => {
  await testbed.patch('/v1/links/far%20away/west', { loss: 0.5 });
  const response = await fetch(`${testbed.url}/v1/links/west/far%20away`, {
    method: 'PATCH',
    headers: { 'content-type': 'application/merge-patch+json' },
    body: '{"mtu":1400}',
  });
  expect(await response.json()).toMatchObject({ loss: 0.5, mtu: 1400 });
  const site = await testbed.patch('/v1/sites/east', { nic: { tx: 'none' } });
  expect(site.nic).toMatchObject({ tx: 'none', rx: 'complete' });
  const topology = await testbed.get('/v1/topology');
  expect(topology.sites.east).toEqual(site);
  expect(JSON.stringify(topology)).not.toContain('secret');
});

test('a live capture has both directions of its link and no other', async () => {
  const capture = await fetch(`${testbed.url}/v1/links/east/west/capture?count=2`);
  await testbed.send({ from: 'west', to: 'far away' });
  const sent = [await testbed.send(PATH), await testbed.send({ from: 'east', to: 'west' })];
  const { linkType, packets } = readPcap(await capture.arrayBuffer());
  expect(linkType).toBe(101);
  expect(packets.map(toHex)).toEqual(sent.map(({ wire }) => wire[0]));
});

test('the 33rd open capture is refused until one closes', async () => {
  const open = () => fetch(`${testbed.url}/v1/links/east/west/capture`);
  const captures = await Promise.all(Array.from({ length: 33 }, open));
  expect(captures.map(({ status }) => status).sort()).toEqual([...Array(32).fill(200), 429]);
  await Promise.all(captures.map(({ body }) => body.cancel()));
  await (await until(() => open().then((response) => response.ok && response))).body.cancel();
});

test('an experiment that is listed can be run', async () => {
  const { experiments } = await testbed.get('/v1/experiments');
  const result = experimentSchema.parse(await testbed.get('/v1/experiments/overhead'));
  expect(result).toMatchObject(experiments.find(({ name }) => name === 'overhead'));
  expect(result.tables[0].rows.length).toBeGreaterThan(0);
});

test('OpenAPI describes the routes, and /docs shows it', async () => {
  const { openapi, paths } = await testbed.get('/openapi.json');
  expect(openapi).toBe('3.1.0');
  expect(Object.keys(paths)).toEqual(
    expect.arrayContaining([
      '/v1/replays/{id}/wire.pcap',
      '/v1/flows/{id}',
      '/v1/links/{a}/{b}/capture',
      '/readyz',
    ]),
  );
  const { requestBody, responses } = paths['/v1/packets'].post;
  expect(requestBody.content['application/json'].schema.required).toEqual(['from']);
  expect(responses[200].content['application/json'].schema.properties).toHaveProperty('bytesSummed');
  expect(responses.default.content).toHaveProperty('application/problem+json');
  expect(String(await testbed.get('/docs'))).toContain('Underpass API');
});

test('a packet of which no news comes back is not called delivered', async () => {
  testbed.script = (envelope, batch) => {
    batch.clear();
    testbed.deliver(envelope, batch);
  };
  const journey = await testbed.send(PATH);
  testbed.script = testbed.deliver;
  expect(journey).toMatchObject({ outcome: 'dropped', reason: 'lost' });
});
