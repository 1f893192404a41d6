// A process that gets SIGKILL cannot clean up, but the kernel closes its pipes. A guard is a shell that
// waits for that and cleans up in its place. Windows needs none: children die with their parent there.

import { spawn } from 'node:child_process';

/** Gives the way to dismiss the guard. */
function runIfWeDie(script: string, argument: string): () => void {
  if (process.platform === 'win32') return () => {};
  const guard = spawn('/bin/sh', ['-c', `read -r _; ${script}`, 'guard', argument], {
    stdio: ['pipe', 'ignore', 'ignore'],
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
