import { createHmac } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { connect, createServer } from 'node:net';
import { concat, fromHex, pattern, toHex } from '@support/bytes.ts';
import { ipv4, ipv6, tcp, udp } from '@support/packets.ts';
import { until } from '@support/wait.ts';
import { expect, onTestFinished, test, vi } from 'vitest';
import { GteClient, GteServer } from '../src/index.ts';
import { Watchdog } from '../src/watchdog.ts';

const HOST = '127.0.0.1';
const PACKET = ipv4(tcp({ payload: pattern(5) }));
const MESSAGE = concat(fromHex('00000031 00040000'), PACKET);
const UDP_STREAM = { flavour: 'transport', lengthSize: 2, template: true, rco: true };

/** Records what its connections emit. */
async function serve(options = {}) {
  const server = new GteServer({ port: 0, ...options });
  const seen = { connections: [], packets: [], datagrams: [], drops: [], closes: [], refusals: [] };
  server.on('refused', (error) => seen.refusals.push(error.message));
  server.on('connection', (connection) => {
    seen.connections.push(connection);
    connection.on('packet', (packet, datagram) => {
      seen.packets.push(packet);
      seen.datagrams.push(datagram);
    });
    connection.on('drop', (reason) => seen.drops.push(reason));
    connection.on('close', (error) => seen.closes.push(error?.message));
  });
  onTestFinished(() => server.close());
  return { ...seen, port: (await server.listen()).port };
}

function dial(port, options = {}) {
  const client = new GteClient({ host: HOST, port, ...options });
  onTestFinished(() => client.close());
  return client;
}

async function rawPeer(port) {
  const socket = connect(port, HOST).on('error', () => {});
  onTestFinished(() => socket.destroy());
  await once(socket, 'connect');
  return socket;
}

async function rawServer(accept) {
  const server = createServer((socket) => {
    onTestFinished(() => socket.destroy());
    accept(socket.on('error', () => {}));
  }).listen(0, HOST);
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  return server.address().port;
}

test.each([{}, { rco: true }, { flavour: 'variant1', lengthSize: 2 }])(
  'packets of both families arrive finished, with %j',
  async (options) => {
    const server = await serve();
    const [connection] = await once(dial(server.port, options), 'connection');
    const large = (checksum) => ipv6(udp({ payload: pattern(60_000), checksum }));
    connection.send(PACKET);
    connection.send(large('seed'));
    await until(() => server.packets.length === 2);
    expect(server.packets.map(toHex)).toEqual([PACKET, large('good')].map(toHex));
  },
);

const HMAC_HEAD = '0a044000 00000003 0000002d';
const digest = createHmac('sha256', pattern(9))
  .update(concat(fromHex(`7f000001 7f000001 ${HMAC_HEAD}`), new Uint8Array(32), PACKET))
  .digest('hex');

test.each([
  ['group', { group: 0xfffffffe }, '01048000 fffffffe', 'wrong-instance'],
  ['cookie', { cookie: pattern(8) }, `02041000 ${toHex(pattern(8))}`, 'gue-authentication'],
  ['HMAC', { hmac: { keyId: 3, key: pattern(9) } }, HMAC_HEAD + digest, 'gue-authentication'],
])('a message with a %s is accepted, and one without is not', async (_name, options, header, reason) => {
  const server = await serve(options);
  const body = concat(fromHex(header), PACKET);
  (await rawPeer(server.port)).write(concat(Uint8Array.of(0, 0, 0, body.length), body, MESSAGE));
  await until(() => server.drops.length > 0);
  expect([server.packets, server.drops]).toEqual([[PACKET], [reason]]);
});

test.each([
  [{ cookie: pattern(7) }, /8, 16 or 32/],
  [{ cookie: pattern(8), hmac: { key: pattern(8) } }, /only one/],
  [{ group: -1 }, /32 bits/],
  [{ group: 1, flavour: 'variant1' }, /no header/],
])('unusable extensions are refused at once (%#)', (options, message) => {
  expect(() => new GteServer({ port: 0, ...options })).toThrow(message);
});

test('a datagram gets an IP header from the connection, and can be answered', async () => {
  const server = await serve(UDP_STREAM);
  const [connection] = await once(dial(server.port, UDP_STREAM), 'connection');
  const datagram = { sourcePort: 1000, destinationPort: 2000, payload: pattern(3) };
  connection.sendDatagram(datagram);
  await until(() => server.packets.length === 1);
  const loopback = { source: '7f000001', destination: '7f000001', id: 0, fragment: 0x4000 };
  expect([server.packets, server.datagrams]).toEqual([
    [ipv4(udp({ payload: pattern(3) }), loopback)],
    [datagram],
  ]);

  server.connections[0].sendDatagram({ ...datagram, payload: pattern(0) });
  expect((await once(connection, 'packet'))[1].payload).toHaveLength(0);
});

test('a client reconnects with growing delays, and sends its control messages again', async () => {
  const streams = [];
  const expected =
    '00000008 20100000 00000002  0010 20110000 02110280 00000006 fe020000  0009 03e807d0 0009 fe1c 01'.replaceAll(
      ' ',
      '',
    );
  const port = await rawServer((socket) => {
    const index = streams.push('') - 1;
    socket.on('data', (chunk) => {
      streams[index] += toHex(chunk);
      if (streams[index].length >= expected.length) socket.end();
    });
  });
  const delays = [];
  dial(port, UDP_STREAM)
    .on('connection', (connection) =>
      connection.sendDatagram({ sourcePort: 1000, destinationPort: 2000, payload: pattern(1) }),
    )
    .on('retry', (_error, delay) => delays.push(delay));
  await until(() => delays.length >= 3);
  expect(streams.slice(0, 3)).toEqual([expected, expected, expected]);
  expect(delays[2]).toBeGreaterThan(delays[0]);
});

test('a tail cut off by a close is counted, and does not reach the next connection', async () => {
  const server = await serve();
  (await rawPeer(server.port)).end(concat(MESSAGE, MESSAGE.subarray(0, 30)));
  await until(() => server.closes.length === 1);
  (await rawPeer(server.port)).end(MESSAGE);
  await until(() => server.closes.length === 2);
  expect([server.packets, server.drops]).toEqual([[PACKET, PACKET], ['gte-stream']]);
});

test('a length over the limit closes the connection, and spares what came before', async () => {
  const server = await serve({ maxMessageLength: 1000 });
  (await rawPeer(server.port)).write(concat(MESSAGE, fromHex('000003e9')));
  await until(() => server.closes.length === 1);
  expect([server.packets, server.drops, server.closes]).toEqual([
    [PACKET],
    ['gte-stream'],
    ['a GTE message of 1001 bytes is over the limit of 1000'],
  ]);
});

test('a bad GUE header closes the connection', async () => {
  const server = await serve();
  (await rawPeer(server.port)).write(concat(fromHex('00000004 00040020'), new Uint8Array(1000)));
  await until(() => server.closes.length === 1);
  expect([server.drops[0], server.closes]).toEqual([
    'unsupported-flag',
    ['a message has a bad GUE header (unsupported-flag)'],
  ]);
});

test('GUE fragments that never come together are held within a limit, and counted', async () => {
  const server = await serve();
  const peer = await rawPeer(server.port);
  for (let id = 10; id < 20; id++) {
    peer.write(concat(fromHex(`0000ea6c 02290800 0001 29 00000000${id}`), new Uint8Array(60_000)));
  }
  peer.write(MESSAGE);
  await until(() => server.packets.length === 1);
  expect(server.drops.length).toBeGreaterThanOrEqual(6);
  peer.end();
  await until(() => server.closes.length === 1);
  expect(server.drops).toEqual(Array(10).fill('gue-reassembly'));
});

test('an idle peer times out', async () => {
  const server = await serve({ idleMs: 50 });
  await rawPeer(server.port);
  expect(await until(() => server.closes[0])).toBe('the connection was idle for 50 ms');
});

test('a peer that drips one message times out', async () => {
  const server = await serve({ stallMs: 100 });
  const peer = await rawPeer(server.port);
  peer.write(fromHex('0000ffff'));
  const drip = setInterval(() => peer.write('x'), 10);
  onTestFinished(() => clearInterval(drip));
  expect(await until(() => server.closes[0])).toBe('the peer took over 100 ms to finish a message');
});

test('a sender is told to wait, and loses nothing if it does', async () => {
  const server = await serve();
  const [connection] = await once(dial(server.port, { maxQueuedBytes: 200_000 }), 'connection');
  const packet = ipv4(udp({ payload: pattern(30_000) }));
  let waits = 0;
  for (let count = 0; count < 200; count++) {
    if (connection.send(packet)) continue;
    waits++;
    await once(connection, 'drain');
  }
  await until(() => server.packets.length === 200);
  expect(waits).toBeGreaterThan(0);
});

test('a peer that will not read costs a bounded queue, and then the connection', async () => {
  const port = await rawServer((socket) => socket.pause());
  const [connection] = await once(dial(port, { maxQueuedBytes: 100_000, stallMs: 100 }), 'connection');
  const drops = new Set();
  const packet = ipv4(udp({ payload: pattern(60_000) }));
  const flood = setInterval(() => connection.send(packet), 1);
  onTestFinished(() => clearInterval(flood));
  const [error] = await once(
    connection.on('drop', (reason) => drops.add(reason)),
    'close',
  );
  expect([error.message, drops.has('queue-full')]).toEqual(['the peer took over 100 ms to read', true]);
});

test('a peer that reads more slowly than it is sent to is not taken for stuck', () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const backlog = { writableNeedDrain: true, writableLength: 100_000, bytesWritten: 100_000 };
  const socket = Object.assign(new EventEmitter(), backlog, { setTimeout() {}, destroy: vi.fn() });
  const watchdog = new Watchdog(socket, { stallMs: 100 });
  for (let turn = 0; turn < 10; turn++) {
    watchdog.wrote();
    vi.advanceTimersByTime(50);
    socket.bytesWritten += 1000;
  }
  expect(socket.destroy).not.toHaveBeenCalled();
  vi.advanceTimersByTime(200);
  expect(socket.destroy).toHaveBeenCalledOnce();
});

test('a sender that is told to wait hears `drain`, however short its queue', async () => {
  const server = await serve();
  const [connection] = await once(dial(server.port, { maxQueuedBytes: 100 }), 'connection');
  while (connection.send(PACKET));
  await once(connection, 'drain');
  expect(connection.send(PACKET)).toBe(true);
});

test('connections past the limit are turned away', async () => {
  const server = await serve({ maxConnections: 2 });
  for (let count = 0; count < 3; count++) await rawPeer(server.port);
  expect([await until(() => server.refusals[0]), server.connections.length]).toEqual([
    'the limit of 2 connections is reached',
    2,
  ]);
});

test('options that cannot work are refused at once', () => {
  expect(() => new GteServer({ port: 0, lengthSize: 5 })).toThrow('1 to 4, not 5');
  expect(() => new GteClient({ host: HOST, port: 1, tls: { ca: 'nonsense' } })).toThrow(
    'not a PEM certificate',
  );
});
