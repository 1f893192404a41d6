import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startBroker } from '@support/broker.ts';
import { fromHex, pattern, toHex } from '@support/bytes.ts';
import { until } from '@support/wait.ts';
import { Arena, Batch } from '@underpass/dataplane';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import {
  connectFabric,
  forEachPacket,
  listenAsMapServer,
  MAP_SERVER_ENDPOINT,
  newEnvelope,
  openInbox,
  recordHop,
  Stage,
  sendControl,
  sendMessage,
  WireTap,
  watchLink,
} from '../src/index.ts';

const folder = mkdtempSync(join(tmpdir(), 'underpass-fabric-'));
const arena = new Arena();
const fabrics = [];
let broker: Awaited<ReturnType<typeof startBroker>>;

beforeAll(async () => {
  writeFileSync(
    join(folder, 'nats.conf'),
    'max_payload: 4096\nauthorization { user: ann, password: "p@ss:word" }',
  );
  broker = await startBroker({ args: ['-c', join(folder, 'nats.conf')] });
});
afterEach(() => Promise.all(fabrics.splice(0).map((fabric) => fabric.close())));
afterAll(async () => {
  await broker.stop();
  rmSync(folder, { recursive: true });
});

async function connected() {
  const fabric = await connectFabric({ urls: [`nats://ann:p%40ss%3Aword@127.0.0.1:${broker.port}`] });
  fabrics.push(fabric);
  return fabric;
}

function batchOf(...packets) {
  arena.reset();
  const batch = new Batch();
  for (const [id, bytes] of packets) batch.add(arena.load(bytes, 'ethernet', id));
  return batch;
}

/** A sender, and a service on a connection of its own. */
async function setUp() {
  const [sender, service] = [await connected(), await connected()];
  const heard = [];
  const inbox = openInbox(sender, ({ envelope, packets }) => {
    const pieces = [];
    forEachPacket(packets, (id, start, end) => pieces.push([id, toHex(packets.subarray(start, end))]));
    heard.push({ ...envelope, pieces });
  });
  async function send(batch, fields = {}) {
    await service.flush();
    sendMessage(
      sender,
      'encapsulator',
      newEnvelope({ job: 1, replyTo: inbox.name, from: 'a.b *', ...fields }),
      batch,
    );
  }
  const hear = (count) => until(() => heard.length >= count && heard);
  const leases = [];
  /** Starts a stage, and gives it a lease from the next generation on. */
  function addStage(role) {
    const lease = { id: `replica-${leases.length}`, role, index: leases.length, since: leases.length + 1 };
    leases.push(lease);
    for (const { routes } of [sender, service]) routes.update({ generation: leases.length, leases });
    return new Stage(service, new Arena(), lease);
  }
  return { sender, service, stage: addStage('encapsulator'), addStage, send, hear };
}

test('a wrong password is an error that names the broker and not the password', async () => {
  const attempt = connectFabric({
    urls: [`nats://ann:hunter2@127.0.0.1:${broker.port}`],
    signal: AbortSignal.timeout(50),
  });
  await expect(attempt).rejects.toThrow(
    /^cannot connect to the broker at 127.0.0.1:\d+: Authorization Violation$/,
  );
  await expect(connectFabric({ urls: ['http://x'] })).rejects.toThrow('nats://HOST:PORT');
});

test('one map-server hears each control message, with its source', async () => {
  const [sender, ...servers] = [await connected(), await connected(), await connected()];
  const heard = [];
  for (const server of servers) listenAsMapServer(server, (datagram) => heard.push(datagram));
  await Promise.all(servers.map((server) => server.flush()));
  const from = { address: fromHex('20010db8000000000000000000000001'), port: 61000 };
  for (let n = 0; n < 20; n++)
    sendControl(sender, { from, to: MAP_SERVER_ENDPOINT, bytes: Uint8Array.of(n) });
  await sender.flush();
  await Promise.all(servers.map((server) => server.flush()));
  expect(heard.map(({ bytes }) => bytes[0]).sort((a, b) => a - b)).toEqual([...Array(20).keys()]);
  expect(heard[0].from).toEqual(from);
});

test('a message over max_payload arrives whole, with its trace', async () => {
  const { stage, send, hear } = await setUp();
  stage.listen('a.b *', (envelope, batch) => {
    recordHop(envelope, { service: 'encapsulator', site: envelope.from, step: 'look' }, batch);
    stage.forward(envelope, batch, 'console');
  });
  await send(batchOf([5, pattern(70_001)]), { trace: { hops: [] } });
  const [{ pieces, trace }] = await hear(1);
  expect(pieces).toEqual([[5, toHex(pattern(70_001))]]);
  expect(trace.hops).toMatchObject([{ site: 'a.b *', count: 1, packet: { hex: pieces[0][1] } }]);
});

test('a packet set aside takes its other pieces and its verdicts along', async () => {
  const { stage, send, hear } = await setUp();
  stage.listen(undefined, (envelope, batch) => {
    batch.judge(1, 'link-loss');
    const later = stage.setAside(envelope, batch, (packet) => packet.bytes()[0] === 0xb1);
    const never = stage.setAside(envelope, batch, (packet) => packet.id === 2);
    stage.resume(later, (resumed, packets) => stage.forward(resumed, packets, 'console'));
    stage.abandon(never, 'no-mapping');
    stage.forward(envelope, batch, 'console');
  });
  await send(batchOf([0, fromHex('a0')], [1, fromHex('b1')], [1, fromHex('b2')], [2, fromHex('c0')]));
  expect(await hear(3)).toMatchObject([
    { pieces: [], verdicts: [{ id: 2, reason: 'no-mapping' }] },
    { pieces: [[0, 'a0']], verdicts: [] },
    {
      pieces: [
        [1, 'b1'],
        [1, 'b2'],
      ],
      verdicts: [{ id: 1, reason: 'link-loss' }],
    },
  ]);
});

test('neither a malformed message nor a failing handler stops a stage', async () => {
  const { sender, service, stage, send, hear } = await setUp();
  stage.listen(undefined, (envelope, batch) => {
    if (envelope.job === 1) throw new Error('a bug');
    stage.forward(envelope, batch, 'console');
  });
  await service.flush();
  for (const junk of ['', '02', '010000', 'ff00', `ff${'01'.repeat(30)}`]) {
    sender.publish(stage.subject, fromHex(junk));
  }
  await send(batchOf([3, fromHex('aa')]));
  await send(batchOf([4, fromHex('bb')]), { job: 2 });
  expect(await hear(2)).toMatchObject([
    { verdicts: [{ id: 3, reason: 'malformed-message' }] },
    { pieces: [[4, 'bb']] },
  ]);
  expect(service.counters).toMatchObject({ malformed: 5, failed: 1 });
});

test('each message goes to one replica, chosen by its partition among those of its generation', async () => {
  const { stage, addStage, send, hear } = await setUp();
  for (const [index, replica] of [stage, addStage('encapsulator'), addStage('encapsulator')].entries()) {
    replica.listen(undefined, (envelope, batch) =>
      replica.forward({ ...envelope, to: `${index}` }, batch, 'console'),
    );
  }
  for (const generation of [3, 2]) {
    for (const partition of [0, 1, 2, 4]) await send(batchOf([0, fromHex('00')]), { partition, generation });
  }
  expect((await hear(8)).map(({ to }) => to).join('')).toBe('0121' + '0100');
});

test('a stage turns away the packets of a site that it does not serve', async () => {
  const { send, hear } = await setUp();
  await send(batchOf([2, fromHex('00')]));
  expect(await hear(1)).toMatchObject([{ verdicts: [{ id: 2, reason: 'no-route' }] }]);
});

test('a probe hears its outcome, and a watcher of the link sees it', async () => {
  const { sender, service, addStage } = await setUp();
  const [stage, far] = [addStage('nic'), addStage('decapsulator')];
  const tap = new WireTap(service);
  stage.listen(undefined, (envelope, batch) => {
    if (tap.wants(envelope)) tap.record(envelope, [{ id: 0, bytes: batch.at(0).bytes() }]);
    if (envelope.to === 'blocked') stage.abandon(stage.setAside(envelope, batch), 'udp-blocked');
    else if (envelope.to !== 'nobody') stage.forward(envelope, batch, 'decapsulator');
  });
  far.listen('east', (envelope, batch) => far.forward(envelope, batch, 'console'));
  await service.flush();
  const seen = [];
  watchLink(sender, ['east', 'west'], (frames) => seen.push(...frames.map(({ bytes }) => toHex(bytes))));
  await sender.flush();

  const probe = (to, hex, timeoutMs = 20_000) =>
    stage.probe({ from: 'west', to }, batchOf([0, fromHex(hex)]), timeoutMs);
  expect(await probe('blocked', '01')).toMatchObject({ delivered: false });
  expect(await probe('nobody', '02', 20)).toBeUndefined();
  expect(await probe('east', '03')).toMatchObject({ delivered: true, envelope: { probe: true } });
  expect(await until(() => seen.length > 0 && seen)).toEqual(['03']);
});

test('it says when the broker is away, and its subscriptions come back', async () => {
  const fabric = await connected();
  const heard = [];
  fabric.subscribe('news', ([byte]) => heard.push(byte));
  await broker.kill();
  await until(() => !fabric.connected);
  expect(fabric.publish('news', Uint8Array.of(1))).toBe(false);
  await broker.restart();
  await until(() => fabric.connected);
  fabric.publish('news', Uint8Array.of(2));
  expect(await until(() => heard.length > 0 && heard)).toEqual([2]);
  expect(fabric.counters).toMatchObject({ unsent: 1, reconnects: 1 });
});
