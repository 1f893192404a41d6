import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { expect, test } from 'vitest';
import { GteWriter, Watchdog } from '../src/sockets.ts';

test('what is queued before the connection keeps its order, and an urgent message overtakes a full queue', async () => {
  const writer = new GteWriter({ maxQueuedBytes: 6 });
  const write = (text, options = {}) => writer.write(Buffer.from(text), options);
  const accepted = [
    write('abc'),
    write('def'),
    write('ghi'),
    write('1', { isUrgent: true }),
    write('2', { isUrgent: true }),
  ];
  expect(accepted).toEqual([true, true, false, true, true]);

  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const socket = connect(server.address().port, '127.0.0.1');
  const [[far]] = await Promise.all([once(server, 'connection'), once(socket, 'connect')]);
  writer.attach(socket, new Watchdog(socket));
  socket.end();
  expect(Buffer.concat(await far.toArray()).toString()).toBe('12abcdef');
  server.close();
});

test('each message that is given up is reported once', () => {
  const writer = new GteWriter();
  let lost = 0;
  for (let count = 0; count < 3; count++) writer.write(Buffer.alloc(10), { onLost: () => lost++ });
  expect([writer.discard(), writer.discard(), lost]).toEqual([3, 0, 3]);
});
