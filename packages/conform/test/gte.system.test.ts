// A GTE peer on loopback that answers only echo requests, on the connection that they came by, with one fault at a time.

import { once } from 'node:events';
import { createServer } from 'node:net';
import { ipv4, raw, slowSum } from '@support/packets.ts';
import { freePort } from '@support/ports.ts';
import { parseAddress } from '@underpass/codecs';
import { testTunnel } from '@underpass/conform';
import { test, vi } from 'vitest';

vi.setConfig({ maxConcurrency: 8 });

function replyTo(packet: Buffer): Uint8Array | undefined {
  if (packet[0] !== 0x45 || packet[9] !== 1) return undefined;
  const echo = Buffer.from(packet.subarray(20, packet.readUInt16BE(2))).fill(0, 0, 4);
  echo.writeUInt16BE(slowSum(echo) ^ 0xffff, 2);
  return ipv4(raw(1, echo), { source: '0a020001', destination: '0a010001' });
}

function serve(fault: string) {
  let left = Buffer.alloc(0);
  return (socket) => {
    let size = 4;
    let template = Buffer.alloc(0);
    let pending = fault === 'keeps a tail for the next connection' ? left : Buffer.alloc(0);
    left = Buffer.alloc(0);

    /** Whether the stream may go on. */
    function take(message: Buffer): boolean {
      const isBare = message[0] >> 6 === 1;
      if (!isBare && (message.length < 4 || message[0] >> 6 || message.readUInt16BE(2)))
        return fault === 'ignores a bad header';
      const body = message.subarray(isBare ? 0 : 4 + (message[0] & 0x1f) * 4);
      if (isBare || !(message[0] & 0x20)) {
        const reply = replyTo(body);
        if (reply)
          socket.write(
            Buffer.concat([Buffer.of(0, 0, (reply.length + 4) >> 8, reply.length + 4, 0, 4, 0, 0), reply]),
          );
      } else if (message[1] === 0x10) {
        if (!(body[3] >= 1 && body[3] <= 4)) return fault === 'ignores a bad length size';
        size = fault === 'rounds a length size of 3 up' && body[3] === 3 ? 4 : body[3];
      } else {
        if (message[1] !== 0x11 || body[0] >> 6 || body.readUInt16BE(2)) return false;
        if (fault !== 'forgets a template') template = Buffer.concat([body]);
        else template = Buffer.of(0, 59, 0, 0, 0);
      }
      return true;
    }

    socket.setNoDelay(true).on('error', () => {});
    socket.on('end', () => (left = pending));
    socket.on('data', (chunk) => {
      pending = Buffer.concat([pending, chunk]);
      while (pending.length >= size && pending.length >= size + pending.readUIntBE(0, size)) {
        const end = size + pending.readUIntBE(0, size);
        const message = Buffer.concat([template, pending.subarray(size, end)]);
        pending = fault === 'takes one message a read' ? Buffer.alloc(0) : pending.subarray(end);
        if (!take(message)) socket.destroy();
      }
    });
  };
}

async function run(fault: string, onTestFinished) {
  const port = await freePort();
  const server = createServer(serve(fault)).listen(port, '127.0.0.2');
  await once(server, 'listening');
  onTestFinished(() => server.close());
  const [local, remote, from, to] = ['127.0.0.1', '127.0.0.2', '10.1.0.1', '10.2.0.1'].map(parseAddress);
  const others = { fail: [], warn: [], skip: [] };
  for await (const each of testTunnel({ plane: 'gte', local, remote, port, from: [from], to: [to] })) {
    others[each.result]?.push(each.case);
  }
  return others;
}

test.concurrent('what a sound peer lacks is skipped', async ({ expect, onTestFinished }) => {
  expect(await run('', onTestFinished)).toEqual({
    fail: [],
    warn: [],
    skip: ['ipv6', 'tcp', 'udp', 'rco', 'rco-ipv6']
      .map((name) => `accept/${name}`)
      .concat('refuse/rco-outside', 'refuse/wrong-instance'),
  });
});

test.concurrent.for([
  ['takes one message a read', 'fail', 'gte/one-write'],
  ['keeps a tail for the next connection', 'fail', 'gte/cut-off'],
  ['rounds a length size of 3 up', 'fail', 'gte/length-size-3'],
  ['forgets a template', 'fail', 'gte/template'],
  ['ignores a bad length size', 'fail', 'gte/close-on-length-size'],
  ['ignores a bad header', 'warn', 'gte/close-on-bad-header'],
])('a peer that %s', async ([fault, result, name], { expect, onTestFinished }) => {
  expect((await run(fault, onTestFinished))[result][0]).toBe(name);
});
