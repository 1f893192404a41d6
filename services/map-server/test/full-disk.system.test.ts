import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startBroker } from '@support/broker.ts';
import { mapRegister, record } from '@support/lisp-control.ts';
import { until } from '@support/wait.ts';
import { expect, onTestFinished, test } from 'vitest';
import { startMapServer, summary } from './support.ts';

test('on a full disk nothing is acknowledged or lost, and registration resumes once there is room', async () => {
  const disk = mkdtempSync(join(tmpdir(), 'underpass-test-'));
  execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=2m', 'tmpfs', disk]);
  const broker = await startBroker({ args: ['-sd', disk] });
  onTestFinished(async () => {
    await broker.stop();
    execFileSync('umount', [disk]);
    rmSync(disk, { recursive: true });
  });
  const server = await startMapServer({ west: ['10.1.0.0/16'], east: ['10.4.0.0/16'] }, { broker });
  await server.register([record('10.1.0.0', 16)], 'west');

  expect(() => writeFileSync(join(disk, 'filler'), new Uint8Array(4e6))).toThrow('ENOSPC');
  const many = Array.from({ length: 200 }, (_, index) => record(`10.4.${index}.0`, 24));
  await server.refused(mapRegister(many, 'east'), 'store-unavailable');
  expect(await server.isReady()).toBe(false);
  expect(await server.lookUp('10.1.0.1')).toEqual(['10.1.0.0/16 > 192.0.2.1']);

  rmSync(join(disk, 'filler'));
  // After a failed write nats-server takes no more until it is restarted, which `underpass up` sees to.
  await broker.restart();
  await until(server.isReady);
  expect(summary(await server.register(many, 'east'))).toHaveLength(200);
  expect(await server.metric('registrations')).toBe(201);
});
