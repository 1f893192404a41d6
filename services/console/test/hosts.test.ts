import { once } from 'node:events';
import { request } from 'node:http';
import { json } from 'node:stream/consumers';
import { concat, fromHex, pattern, toHex } from '@support/bytes.ts';
import { ipv4, slowSum, tcp, udp } from '@support/packets.ts';
import { until } from '@support/wait.ts';
import { Topology } from '@underpass/topology';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { hostListSchema, hostQuerySchema } from '../src/api/hosts.ts';
import { AddressPlan } from '../src/traffic/hosts/addresses.ts';
import { judgeLast, startScriptedTestbed } from './scripted-testbed.ts';

const FINAL = '00 00 0000 0000 0000 0000';
const HEADER = 18;

let testbed: Awaited<ReturnType<typeof startScriptedTestbed>>;
let ids = 0;
const connections = [];
const hosts = async () => hostListSchema.parse(await testbed.get('/v1/hosts')).hosts;

beforeAll(async () => {
  testbed = await startScriptedTestbed();
});
afterEach(async () => {
  testbed.script = testbed.deliver;
  for (const connection of connections.splice(0)) connection.destroy();
  await until(async () => (await hosts()).length === 0);
});
afterAll(() => testbed.stop());

/** A client written from the docs. */
async function attach(query: string, { id = `host-${ids++}`, headers = {} } = {}) {
  const outgoing = request(`${testbed.url}/v1/hosts/${id}?${query}`, {
    method: 'PUT',
    agent: false,
    headers: { 'content-type': 'application/vnd.underpass.packets', ...headers },
  }).on('error', () => {});
  connections.push(outgoing);
  outgoing.flushHeaders();
  const [response] = await once(outgoing, 'response');
  if (response.statusCode !== 200) return json(response);
  let bytes = Buffer.alloc(0);
  const received = [];
  response.on('error', () => {});
  response.on('data', (chunk) => {
    bytes = Buffer.concat([bytes, chunk]);
    while (bytes.length >= HEADER && bytes.length >= HEADER + bytes.readUInt32BE(4)) {
      received.push(bytes.subarray(HEADER, HEADER + bytes.readUInt32BE(4)));
      bytes = bytes.subarray(HEADER + received.at(-1).length);
    }
  });
  return {
    addresses: response.headers['underpass-addresses'],
    received,
    response,
    closed: new Promise((resolve) => response.on('close', resolve)),
    end: () => outgoing.end(),
    send(packets, descriptor = FINAL) {
      const header = ({ length }) =>
        fromHex(`00000000 ${length.toString(16).padStart(8, '0')} ${descriptor}`);
      outgoing.write(concat(...packets.flatMap((packet) => [header(packet), packet])));
    },
  };
}

const to = (last: number, transport = udp()) => ipv4(transport, { destination: `0a02000${last}` });

describe('addresses', () => {
  const assign = (eids, { others = {}, query = {}, taken = [] } = {}) => {
    const topology = new Topology({ sites: { a: { eids, rlocs: ['192.0.2.1'] }, ...others } });
    const asked = hostQuerySchema.parse({ site: 'a', ...query });
    const isTaken = (address) => taken.includes(address.join('.'));
    return new AddressPlan(topology).assign(topology.site('a'), asked, isTaken).map((each) => each.join('.'));
  };
  const nested = { b: { eids: ['10.1.0.0/17'], rlocs: ['192.0.2.2'] } };

  test('are host addresses that no other site lies over', () => {
    expect(assign(['10.1.0.0/16', '10.9.9.9', '10.8.0.0/31', '02:00:00:00:00:01'])).toEqual([
      '10.1.0.1',
      '10.9.9.9',
      '10.8.0.0',
    ]);
    expect(assign(['10.1.0.0/16'], { others: nested })).toEqual(['10.1.128.0']);
    expect(assign(['10.1.0.0/16'], { others: { b: { ...nested.b, instance: 7 } } })).toEqual(['10.1.0.1']);
    expect(assign(['0.0.0.0/0'])).toEqual(['1.0.0.0']);
  });

  test('that are asked for come first, and stand for their prefix', () => {
    const query = { addresses: '10.5.0.7' };
    expect(assign(['10.1.0.0/16', '10.5.0.0/16'], { query })).toEqual(['10.5.0.7', '10.1.0.1']);
    expect(assign(['10.1.0.0/16', '10.5.0.0/16'], { query: { ...query, exact: 'true' } })).toEqual([
      '10.5.0.7',
    ]);
  });

  test('are refused with the cause', () => {
    expect(() => assign(['10.1.0.0/30'], { taken: ['10.1.0.1', '10.1.0.2'] })).toThrow('no free address');
    expect(() => assign(['02:00:00:00:00:01'])).toThrow('no IP prefix');
    expect(() => assign(['10.1.0.0/16'], { others: nested, query: { addresses: '10.1.0.1' } })).toThrow(
      'it is of site "b"',
    );
  });
});

test('hosts take the first free addresses, and give them back', async () => {
  const first = await attach('site=east&program=%3Cb%3E');
  expect(first.addresses).toBe('10.2.0.1, 2001:db8:2::1');
  expect((await attach('site=east')).addresses).toBe('10.2.0.2, 2001:db8:2::2');
  expect((await hosts())[0]).toMatchObject({ site: 'east', program: '<b>' });
  expect(await testbed.metric('underpass_attached_hosts', { site: 'east' })).toBe(2);
  first.end();
  await first.closed;
  expect((await attach('site=east')).addresses).toBe('10.2.0.1, 2001:db8:2::1');
});

test('a host that comes back takes the place of its last connection', async () => {
  const former = await attach('site=east', { id: 'same' });
  expect((await attach('site=east&addresses=10.2.0.1&exact=true', { id: 'same' })).addresses).toBe(
    '10.2.0.1',
  );
  await former.closed;
  expect(await hosts()).toHaveLength(1);
});

test.each([
  ['site=easy', {}, 400, 'did you mean "east"'],
  ['site=branch', {}, 400, 'external'],
  ['site=east&addresses=10.1.0.1', {}, 400, 'not a host address of site "east"'],
  ['site=east&addresses=10.2.0.9/16', {}, 400, 'not an IPv4 or IPv6 address'],
  ['site=east&addresses=10.2.0.1', {}, 409, 'another program'],
  ['site=east', { origin: 'http://elsewhere.example' }, 403, 'Origin'],
  ['site=east', { 'content-type': 'text/plain' }, 415, 'application/vnd.underpass.packets'],
])('%s with %j is refused', async (query, headers, status, words) => {
  await attach('site=east');
  expect(await attach(query, { headers })).toMatchObject({ status, detail: expect.stringContaining(words) });
  expect(await hosts()).toHaveLength(1);
});

test('a host gets only its own packets, and each packet ends once', async () => {
  const [west, one, two] = [await attach('site=west'), await attach('site=east'), await attach('site=east')];
  west.send([to(1), to(2), to(3), to(2, tcp())]);
  await until(() => two.received.length === 2 && one.received.length > 0);
  expect(one.received.map(toHex)).toEqual([toHex(to(1))]);
  expect(two.received.map(toHex)).toEqual([to(2), to(2, tcp())].map(toHex));
  expect((await hosts())[0]).toMatchObject({
    offered: 4,
    delivered: 3,
    drops: { 'no-host': 1 },
    inFlight: 0,
  });
  expect(await testbed.metric('underpass_dropped_packets_total', { site: 'east', reason: 'no-host' })).toBe(
    1,
  );

  await testbed.send({ from: 'west', to: 'east', protocol: 'icmp' });
  await until(() => one.received.length === 2);
  expect(two.received).toHaveLength(2);
});

test('a segment that was merged into one with no host is not counted as delivered', async () => {
  const west = await attach('site=west');
  testbed.script = (envelope, batch) => {
    judgeLast(batch, 'merged');
    testbed.deliver(envelope, batch);
  };
  west.send([to(5, tcp()), to(5, tcp())]);
  await until(async () => (await hosts())[0].drops['no-host'] === 2);
});

test('a destination with no mapping is answered with "network unreachable"', async () => {
  const west = await attach('site=west');
  testbed.script = (envelope, batch) => {
    judgeLast(batch, 'no-mapping');
    testbed.deliver(envelope, batch);
  };
  west.send([to(1)]);
  const [error] = await until(() => west.received.length > 0 && west.received);
  expect([...error.subarray(16, 22)]).toEqual([10, 1, 0, 1, 3, 0]);
  expect(slowSum(error.subarray(20))).toBe(0xffff);
  expect(toHex(error.subarray(28))).toBe(toHex(to(1)));
});

test('a host that stops reading loses packets as queue-full', async () => {
  const [west, east] = [await attach('site=west'), await attach('site=east')];
  const large = Array(16).fill(to(1, udp({ payload: pattern(60_000) })));
  east.response.pause();
  await until(async () => {
    west.send(large);
    return (await hosts())[0].drops['queue-full'] > 0;
  });
});

test('the next matching packet is traced with its offload state, and keeps its place', async () => {
  const [west, east] = [await attach('site=west'), await attach('site=east')];
  const segment = (destinationPort, size) =>
    to(1, tcp({ destinationPort, payload: pattern(size), checksum: 'seed' }));
  const packets = [segment(81, 3000), segment(80, 10), segment(80, 3000), segment(80, 3001)];
  let journey: object | undefined;
  void testbed
    .post('/v1/packets/next', { protocol: 'TCP', port: 80, minLength: 1000 })
    .then((answer) => (journey = answer));
  let rounds = 0;
  while (!journey) {
    west.send(packets, '00 01 0014 0010 0578 0000');
    rounds++;
    await until(() => east.received.length === 4 * rounds);
  }
  expect(journey).toMatchObject({ outcome: 'delivered', from: 'west', sent: toHex(packets[2]) });
  expect(journey.hops[0].checksum).toEqual({ state: 'partial', start: 20, offset: 16, segmentSize: 1400 });
  expect(east.received.map(toHex)).toEqual(Array(rounds).fill(packets.map(toHex)).flat());
});

test('a wait that nothing matches ends, and says why', async () => {
  const { status, body } = await testbed.request('POST', '/v1/packets/next', { seconds: 0.01 });
  expect([status, body.detail]).toEqual([404, expect.stringContaining('no program is attached')]);
});

test('a descriptor that no host could send ends that stream alone', async () => {
  const [west] = [await attach('site=west'), await attach('site=east')];
  west.send([to(1)], '00 01 0fff 0010 0000 0000');
  await west.closed;
  expect((await hosts()).map(({ site }) => site)).toEqual(['east']);
});

test('a host is detached when its site loses its address', async () => {
  const host = await attach('site=far%20away');
  await testbed.patch('/v1/sites/far%20away', { eids: ['10.30.0.0/16'] });
  await host.closed;
  expect(await hosts()).toEqual([]);
});
