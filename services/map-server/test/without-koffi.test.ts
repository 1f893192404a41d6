import { createSocket } from 'node:dgram';
import { expect, test, vi } from 'vitest';
import { startMapServer } from './support.ts';

vi.mock('@underpass/linux', () => {
  throw new Error('this command needs the optional package koffi');
});
vi.mock('node:dgram', { spy: true });

test("where the batched socket cannot be loaded, the server answers through Node's own", async () => {
  const server = await startMapServer({ west: ['10.1.0.0/16'] });
  expect(await server.lookUp('10.1.0.1')).toEqual(['10.1.0.0/16 for 1']);
  expect(createSocket).toHaveBeenCalledWith(expect.objectContaining({ lookup: expect.any(Function) }));
});
