// A process that gets SIGKILL cannot clean up, but the kernel closes its pipes. A guard is a shell that
// waits for that and cleans up in its place. Windows needs none: children die with their parent there.

import { spawn } from 'node:child_process';
import { once } from 'node:events';

/** A guard inherits nothing else, so that the sweep of a lab that it runs under does not end it too early. */
const guardEnvironment = (): NodeJS.ProcessEnv => ({ PATH: process.env.PATH });

/** Returns a function that dismisses the guard. */
function runIfWeDie(script: string, argument: string): () => void {
  if (process.platform === 'win32') return () => {};
  const guard = spawn('/bin/sh', ['-c', `read -r _; ${script}`, 'guard', argument], {
    stdio: ['pipe', 'ignore', 'ignore'],
    env: guardEnvironment(),
    detached: true,
  });
  // A system without a shell still runs the testbed, unguarded.
  guard.on('error', () => {});
  return () => guard.kill('SIGKILL');
}

export function killIfWeDie(pid: number): () => void {
  return runIfWeDie('kill -KILL "$1"', String(pid));
}

/** The pause lets the other guards end whatever still writes there. */
export function removeIfWeDie(folder: string): () => void {
  return runIfWeDie('sleep 1; rm -rf -- "$1"', folder);
}

/** How many tenths of a second processes get between SIGTERM and SIGKILL. */
const GRACE_TENTHS = 10;

/**
 * Ends the processes whose /proc folders the shell command `list` prints, once the returned function is called
 * or this process dies. The command is given `argument` as `$1`, and `descriptor` as its descriptor 3.
 */
export function sweepWhenWeEnd(
  list: string,
  { argument = '', descriptor }: { readonly argument?: string; readonly descriptor?: number },
): () => Promise<unknown> {
  if (process.platform !== 'linux') return async () => {};
  const script = `read -r _
for signal in TERM ${'0 '.repeat(GRACE_TENTHS - 1)} KILL KILL KILL KILL; do
  found=$(${list})
  [ "$found" ] || exit
  for process in $found; do kill -$signal "\${process#/proc/}"; done
  sleep 0.1
done`;
  const sweeper = spawn('/bin/sh', ['-c', script, 'sweeper', argument], {
    stdio: ['pipe', 'ignore', 'ignore', descriptor ?? 'ignore'],
    env: guardEnvironment(),
    detached: true,
  });
  const swept = once(sweeper, 'exit').catch(() => {});
  return () => {
    sweeper.stdin?.destroy();
    return swept;
  };
}
