import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { killIfWeDie } from '../../packages/cli/src/testbed/guard.ts';
import { ROOT } from './paths.ts';

export const BIN = join(ROOT, 'bin/underpass.js');

/** Starts the built `underpass` command. `stdout()` and `stderr()` give what it has written so far. */
export function spawnCli(args: string[], { env = {}, cwd = ROOT } = {}) {
  const child = spawn(process.execPath, [BIN, ...args], { cwd, env: { ...process.env, ...env } });
  const chunks = { stdout: [], stderr: [] };
  child.stdout.on('data', (chunk) => chunks.stdout.push(chunk));
  child.stderr.on('data', (chunk) => chunks.stderr.push(chunk));
  child.stdin.on('error', () => {});
  child.once('exit', killIfWeDie(child.pid));
  const exited = once(child, 'close').then(([status]) => status);
  const bytes = () => Buffer.concat(chunks.stdout);
  return {
    child,
    exited,
    bytes,
    stdout: () => bytes().toString(),
    stderr: () => Buffer.concat(chunks.stderr).toString(),
    stop(signal: NodeJS.Signals = 'SIGTERM') {
      child.kill(signal);
      return exited;
    },
  };
}

/** Runs the built `underpass` command to its end. `bytes` is standard output undecoded. */
export async function runCli(args: string[], { input = undefined, ...options } = {}) {
  const run = spawnCli(args, options);
  run.child.stdin.end(input);
  const status = await run.exited;
  return { status, stdout: run.stdout(), stderr: run.stderr(), bytes: run.bytes() };
}
