import { readFileSync } from 'node:fs';

/** A Linux process's resident memory in MB: now, and the most that it has had. */
export function residentMegabytes(pid: number) {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  const field = (name) => Math.round((Number(new RegExp(`${name}:\\s+(\\d+)`).exec(status)[1]) * 1024) / 1e6);
  return { now: field('VmRSS'), peak: field('VmHWM') };
}

/** The same for each process of a testbed, by name. */
export function memoryOf(testbed, which: 'now' | 'peak') {
  return Object.fromEntries(
    Object.entries(testbed.processes()).map(([name, { pid }]) => [name, residentMegabytes(pid)[which]]),
  );
}

/** A Linux process's user and system time, over all its threads. */
export function cpuSeconds(pid: number): number {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(' ');
  return (Number(fields[13]) + Number(fields[14])) / 100;
}
