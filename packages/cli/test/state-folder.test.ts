import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { StateFolder } from '../src/testbed/state-folder.ts';

let path: string;
beforeEach(() => {
  path = mkdtempSync(join(tmpdir(), 'underpass-state-'));
});
afterEach(() => rmSync(path, { recursive: true }));

test('is refused while another process holds it, and free once that is killed', async () => {
  const holder = spawn(process.execPath, ['-e', 'process.stdin.resume()']);
  const first = await StateFolder.open(path);
  first.holdFor(holder.pid);
  first.close();
  await expect(StateFolder.open(path)).rejects.toThrow(`in use by process ${holder.pid}`);

  holder.kill('SIGKILL');
  await once(holder, 'exit');
  (await StateFolder.open(path)).close();
  expect(readdirSync(join(path, 'run'))).toEqual([]);
});

test('is not held by a process that merely has the pid of an old holder', async () => {
  mkdirSync(join(path, 'run'));
  writeFileSync(join(path, `run/lock.${process.ppid}.1`), '');
  (await StateFolder.open(path)).close();
  expect(readdirSync(join(path, 'run'))).toEqual([]);
});

test('of another format is refused', async () => {
  writeFileSync(join(path, 'underpass-format'), '2\n');
  await expect(StateFolder.open(path)).rejects.toThrow(
    'has format 2, and this version of Underpass reads format 1',
  );
});

test('is temporary when no path is given', async () => {
  const state = await StateFolder.open(undefined);
  expect(existsSync(state.path)).toBe(true);
  state.close();
  expect(existsSync(state.path)).toBe(false);
});
