// The batched socket is held to the behaviour of Node's own. It needs Linux, so these are system tests.

import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { removeHosts } from '@support/netns.ts';
import { freePort } from '@support/ports.ts';
import { twoHosts } from '@support/router.ts';
import { until } from '@support/wait.ts';
import { formatAddress, parseAddress } from '@underpass/codecs';
import fc from 'fast-check';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { loadBatchedSocket } from '../src/udp/batched-socket.ts';
import { openNodeSocket } from '../src/udp/node-socket.ts';

const LONGEST_OVER_IPV4 = 65_507;

afterAll(removeHosts);

describe.each([
  ['batched', await loadBatchedSocket()],
  ['Node', openNodeSocket],
])('the %s socket', (_name, open) => {
  async function start(listen, host) {
    const endpoint = { address: parseAddress(listen), port: await freePort(host) };
    const [heard, unsent, answers] = [[], [], []];
    const socket = await open(endpoint, {
      datagram: (bytes, from) => heard.push({ to: from, bytes }),
      unsent: (_to, why) => unsent.push(why),
      error: (error) => expect.unreachable(error.message),
    });
    const client = createSocket(host.includes(':') ? 'udp6' : 'udp4').on('message', (bytes) =>
      answers.push(bytes),
    );
    client.connect(endpoint.port, host);
    await once(client, 'connect');
    onTestFinished(() => void [socket.close(), client.close()]);
    return { endpoint, socket, client, heard, unsent, answers };
  }

  test.each([
    ['127.0.0.1', '127.0.0.1'],
    ['::1', '::1'],
    ['::', '127.0.0.1'],
  ])('on %s, hears and answers bursts from %s whole and in order', async (listen, host) => {
    const { socket, client, heard, answers } = await start(listen, host);
    const small = fc.array(fc.uint8Array({ maxLength: 300, size: 'max' }), {
      minLength: 1,
      maxLength: 80,
      size: 'max',
    });
    const largest = [1, 2].map((fill) => new Uint8Array(LONGEST_OVER_IPV4).fill(fill));
    for (const burst of [...fc.sample(small, 10), largest]) {
      const expected = burst.map((bytes) => Buffer.from(bytes).toString('hex'));
      for (const bytes of burst) client.send(bytes);
      await until(() => heard.length === burst.length, 'the burst');
      const senders = new Set(heard.map(({ to }) => `${formatAddress(to.address)} ${to.port}`));
      expect([...senders]).toEqual([`${host} ${client.address().port}`]);
      expect(socket.send(heard.splice(0))).toBe(burst.length);
      await until(() => answers.length === burst.length, 'the answers');
      expect(answers.splice(0).map((bytes) => bytes.toString('hex'))).toEqual(expected);
    }
  });

  test('reports each datagram that cannot be sent, and sends those around it', async () => {
    const { socket, client, unsent, answers } = await start('127.0.0.1', '127.0.0.1');
    const to = { via: 'udp', address: parseAddress('127.0.0.1'), port: client.address().port };
    socket.send(
      [1, LONGEST_OVER_IPV4 + 1, 2, 70_000, 3].map((length) => ({ to, bytes: new Uint8Array(length) })),
    );
    await until(() => answers.length === 3 && unsent.length === 2, 'the outcome of all five');
    expect(answers.map(({ length }) => length)).toEqual([1, 2, 3]);
    expect(unsent).toEqual(Array(2).fill('this host would not send the datagram (EMSGSIZE)'));
  });

  test('names the cause when its port is taken', async () => {
    const { endpoint } = await start('127.0.0.1', '127.0.0.1');
    await expect(open(endpoint, {})).rejects.toMatchObject({ code: 'EADDRINUSE' });
  });
});

test('the batched socket answers a link-local peer on its own link, and keeps what a full buffer refuses', async () => {
  const { west, east } = twoHosts();
  // Without the scope, the better route of the second link would take the answers.
  west.sh(`ip link add other0 up type veth peer other1; ip link set other1 up; ip route add fe80::/64 dev other0 metric 1
    ip address add fe80::1/64 dev eth0; tc qdisc add dev eth0 root tbf rate 20mbit burst 5000 limit 10m`);
  east.sh('ip address add fe80::2/64 dev eth0');
  const server = west.spawn([
    process.execPath,
    '--input-type=module',
    '-e',
    `import { BatchedUdpSocket } from '@underpass/linux';
    const socket = new BatchedUdpSocket(new Uint8Array(16), 4342, 65536);
    socket.listen(async (_bytes, to) => {
      const left = Array.from({ length: 1000 }, (_, n) => ({ to, bytes: Buffer.alloc(1000).fill(n + ' ') }));
      for (; left.splice(0, socket.send(left, console.error)), left.length > 0; console.log('full'))
        await new Promise((resolve) => setTimeout(resolve, 5));
    });`,
  ]);
  await until(() => west.listens(4342), 'the server');
  const { stdout } = await east.run(`/usr/bin/python3 -c "import socket
client = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
client.setsockopt(socket.SOL_SOCKET, 33, 8 << 20)  # SO_RCVBUFFORCE
client.settimeout(30)
client.sendto(b'go', ('fe80::1', 4342, 0, socket.if_nametoindex('eth0')))
print(sorted(int(client.recv(2000).split()[0]) for _ in range(1000)))"`);
  expect(JSON.parse(stdout)).toEqual(Array.from({ length: 1000 }, (_, n) => n));
  expect(server.stdout()).toContain('full');
  expect(server.stderr()).toBe('');
});
