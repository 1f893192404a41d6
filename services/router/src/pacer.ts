import { setTimeout as sleep } from 'node:timers/promises';

const WORK_MS = 5;
const REST_MS = 2;
const LONGEST_REST_MS = 50;

let restedAt = 0;

/**
 * Await this between the steps of a long job, such as the reload of a large file. Packets move only while the event
 * loop runs, so after a few milliseconds of work it rests for long enough to forward those that have queued up.
 */
export async function letPacketsPass(): Promise<void> {
  const workedMs = performance.now() - restedAt;
  if (workedMs < WORK_MS) return;
  await sleep(Math.min(LONGEST_REST_MS, Math.max(REST_MS, workedMs / 4)));
  restedAt = performance.now();
}
