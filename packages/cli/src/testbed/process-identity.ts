import { readFileSync } from 'node:fs';

/** Fields of /proc/PID/stat, counted from the one after the command's name. See proc(5). */
const STATE_FIELD = 0;
const START_TIME_FIELD = 19;

function exists(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return error instanceof Error && 'code' in error && error.code === 'EPERM';
  }
}

/** `PID.START`, or undefined if the process has ended. On Linux the start time exposes a reused pid. */
export function processIdentity(pid: number): string | undefined {
  if (process.platform !== 'linux') return exists(pid) ? `${pid}.0` : undefined;
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'latin1');
    const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    return fields[STATE_FIELD] === 'Z' ? undefined : `${pid}.${fields[START_TIME_FIELD]}`;
  } catch {
    return undefined;
  }
}
