import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { runCli, spawnCli } from '@support/cli.ts';
import { freePort } from '@support/ports.ts';
import { until } from '@support/wait.ts';
import { expect, onTestFinished, test } from 'vitest';
import { GteClient } from '../src/index.ts';
import { relayFromPort, relayToTarget } from '../src/relay/index.ts';
import { resolve, udpStream } from '../src/relay/relay.ts';

const host = '127.0.0.1';
const UDP_STREAM = udpStream({});
const quiet = () => {};

async function udpPeer(answer = undefined) {
  const socket = createSocket('udp4').bind(0, host);
  const heard = [];
  socket.on('message', (message, from) => {
    heard.push(message.toString());
    if (answer) socket.send(answer(message.toString()), from.port, host);
  });
  onTestFinished(() => void socket.close());
  await once(socket, 'listening');
  return { heard, port: socket.address().port, send: (text, port) => socket.send(text, port, host) };
}

async function closing(starting) {
  const relay = await starting;
  onTestFinished(() => relay.close());
  return relay;
}

test('the two commands, with a group and secrets, give each local peer its own replies, and count them', async () => {
  const target = await udpPeer((text) => text.toUpperCase());
  const start = async (...args) => {
    const run = spawnCli(['gte', ...args, '--group', '7', '--transform-key', '0f'.repeat(16)], {
      env: { UNDERPASS_GTE_HMAC_KEY: 'secret' },
    });
    onTestFinished(() => run.stop());
    return { ...run, port: await until(() => /:(\d+)\n/.exec(run.stdout())?.[1]) };
  };
  const listener = await start('listen', '0', '--to', `${target.port}`);
  const connector = await start('connect', `${host}:${listener.port}`, '--from', '0');
  const [first, second] = [await udpPeer(), await udpPeer()];
  first.send('one', Number(connector.port));
  second.send('two', Number(connector.port));
  await until(() => first.heard.length + second.heard.length === 2);
  expect([first.heard, second.heard]).toEqual([['ONE'], ['TWO']]);
  expect(await connector.stop()).toBe(0);
  expect(connector.stdout()).toContain('2 datagrams into the tunnel, 2 out of it; dropped: none');
});

test('a listener with a key turns away a client without it', async () => {
  const [target, peer, lines] = [await udpPeer(), await udpPeer(), []];
  const options = { port: 0, hmac: { key: Buffer.from('secret') } };
  const listener = await closing(
    relayToTarget({ host, port: target.port }, options, (line) => lines.push(line)),
  );
  const connector = await closing(
    relayFromPort({ host, port: 0 }, { host, port: listener.address.port }, quiet),
  );
  peer.send('unsigned', connector.address.port);
  await until(() => lines.some((line) => line.includes('does not verify')));
  expect(target.heard).toEqual([]);
});

test('a datagram sent before the listener is up waits for it', async () => {
  const [target, peer, port] = [await udpPeer(), await udpPeer(), await freePort()];
  const connector = await closing(relayFromPort({ host, port: 0 }, { host, port, maxRetryMs: 100 }, quiet));
  peer.send('early', connector.address.port);
  await until(() => connector.tally.sent === 1);
  await closing(relayToTarget({ host, port: target.port }, { port }, quiet));
  expect(await until(() => target.heard[0])).toBe('early');
});

test('the listener forwards to its target, whatever port a client names', async () => {
  const [target, other] = [await udpPeer(), await udpPeer()];
  const listener = await closing(relayToTarget({ host, port: target.port }, { port: 0 }, quiet));
  const client = new GteClient({ host, port: listener.address.port, ...UDP_STREAM });
  onTestFinished(() => client.close());
  const [connection] = await once(client, 'connection');
  connection.sendDatagram({ sourcePort: 1, destinationPort: other.port, payload: Buffer.from('hello') });
  expect([await until(() => target.heard[0]), other.heard]).toEqual(['hello', []]);
});

test('the target is known by its address, however that was spelt', async () => {
  expect((await resolve({ host: '2001:DB8:0:0:0:0:0:1', port: 53 })).address).toBe('2001:db8::1');
});

test('a burst of new peers cannot open sockets faster than old ones close', async () => {
  const target = await udpPeer();
  const listener = await closing(relayToTarget({ host, port: target.port }, { port: 0 }, quiet));
  const client = new GteClient({ host, port: listener.address.port, ...UDP_STREAM });
  onTestFinished(() => client.close());
  const [connection] = await once(client, 'connection');
  for (let sourcePort = 1; sourcePort <= 3000; sourcePort++) {
    connection.sendDatagram({ sourcePort, destinationPort: 1, payload: new Uint8Array(0) });
  }
  await until(() => listener.tally.received === 3000);
  expect(listener.tally.dropped['queue-full']).toBeGreaterThan(0);
});

test('the local port is free again when the client cannot start', async () => {
  const local = { host, port: await freePort() };
  const options = { host, port: (await closing(relayToTarget(local, { port: 0 }, quiet))).address.port };
  await expect(relayFromPort(local, { ...options, tls: { ca: 'nonsense' } }, quiet)).rejects.toThrow('PEM');
  expect((await closing(relayFromPort(local, options, quiet))).address.port).toBe(local.port);
});

test.each([
  [['listen', '--to', 'localhost'], 'It needs a port'],
  [['listen', '0', '--to', '0'], 'from 1 to 65535'],
  [['listen', '0', '--to', '9', '--cert', '', '--key', ''], 'no such file'],
  [['listen', '0', '--to', '9', '--cert', 'LICENSE'], '--cert and --key go together'],
  [['listen', '0', '--to', '9', '--cert', 'LICENSE', '--key', 'LICENSE'], 'not a PEM certificate'],
])('gte %j is refused', async (args, cause) => {
  expect(await runCli(['gte', ...args])).toMatchObject({ status: 2, stderr: expect.stringContaining(cause) });
});
