import { setTimeout as sleep } from 'node:timers/promises';

const WORK_MS = 5;
const REST_MS = { least: 2, most: 50 } as const;

/** Packets move only while the event loop runs. This keeps a long job, such as a reload, from holding them up. */
export class Pacer {
  /** Until the router has started, there is nothing to make way for. */
  isForwarding = false;
  #restedAt = 0;

  /** Await it between the job's steps. After a few milliseconds of work, it rests while the queued packets pass. */
  readonly letPacketsPass = async (): Promise<void> => {
    const workedMs = performance.now() - this.#restedAt;
    if (!this.isForwarding || workedMs < WORK_MS) return;
    await sleep(Math.min(REST_MS.most, Math.max(REST_MS.least, workedMs / 4)));
    this.#restedAt = performance.now();
  };
}
