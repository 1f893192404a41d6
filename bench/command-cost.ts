import { spawnSync } from 'node:child_process';
import { BIN } from '@support/cli.ts';

const REPORTER = 'data:text/javascript,process.on("exit",()=>console.error(process.resourceUsage().maxRSS))';

/**
 * The time and the peak memory of an `underpass` command. What it prints must match `expected`. Standard output
 * is thrown away unless `stdout` is `pipe`, since a line for each packet would take long to read.
 */
export function costOf(
  expected: RegExp,
  args: readonly string[],
  stdout: 'ignore' | 'pipe' = 'ignore',
): { ms: number; MB: number } {
  const start = performance.now();
  const run = spawnSync(process.execPath, ['--import', REPORTER, BIN, ...args], {
    stdio: ['ignore', stdout, 'pipe'],
    encoding: 'utf8',
  });
  const ms = performance.now() - start;
  const said = (run.stdout ?? '') + run.stderr;
  if (!expected.test(said)) throw new Error(`${args[0]} said: ${said}`);
  return { ms, MB: (Number(run.stderr.trim().split('\n').at(-1)) * 1024) / 1e6 };
}
