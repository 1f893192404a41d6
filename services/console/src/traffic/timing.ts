import { setTimeout as sleep } from 'node:timers/promises';
import { Batch } from '@underpass/dataplane';
import { newEnvelope, openInbox, sendMessage } from '@underpass/fabric';
import type { ServiceContext } from '@underpass/testbed-runtime';
import type { Timing } from '../api/fields.ts';
import { Lateness } from './lateness.ts';

const WINDOW_SECONDS = 5;
const PROBE_EVERY_MS = 100;
/** A probe that is not back by then counts as that late. */
const PROBE_TIMEOUT_MS = 500;
const READY_POLL_MS = 250;
const NO_PACKETS = new Batch();

/**
 * How late the lab has been in the last few seconds. It judges by the traffic, and also by empty messages that
 * it sends through every service, so that it has evidence when the lab is idle.
 */
export class TimingWatch {
  readonly #seconds = new Map<number, Lateness>();
  /** When each probe that is under way left, by its job number. */
  readonly #probes = new Map<number, number>();

  add(tripMs: number, heldMs: number): void {
    const second = Math.floor(performance.now() / 1000);
    let lateness = this.#seconds.get(second);
    if (!lateness) {
      lateness = new Lateness();
      this.#seconds.set(second, lateness);
      this.#forgetOldSeconds();
    }
    lateness.add(tripMs, heldMs);
  }

  report(): Timing {
    this.#forgetOldSeconds();
    return Lateness.of([...this.#seconds.values()]).report();
  }

  /** Probes until `signal` aborts. It begins once the lab is ready, as services that are starting are slow. */
  async probe(context: ServiceContext, signal: AbortSignal): Promise<void> {
    const { fabric, fleet, topology } = context;
    const pause = (ms: number): Promise<void> => sleep(ms, undefined, { ref: false });
    do await pause(READY_POLL_MS);
    while (!signal.aborted && !(await fleet.status()).ready);
    if (signal.aborted) return;

    const inbox = openInbox(fabric, ({ envelope }) => this.#endProbe(envelope.job));
    for (let job = 0; !signal.aborted; job = (job + 1) >>> 0) {
      for (const [earlier, sentAt] of this.#probes) {
        if (performance.now() - sentAt > PROBE_TIMEOUT_MS) this.#endProbe(earlier);
      }
      // Sites and partitions take turns, so that every replica is tested.
      const sites = topology.current.localSites();
      const site = sites[Math.floor(job / fabric.routes.partitions) % sites.length]?.name;
      if (site !== undefined && fabric.connected) {
        const route = { from: site, to: site, partition: job % fabric.routes.partitions };
        this.#probes.set(job, performance.now());
        sendMessage(fabric, 'encapsulator', newEnvelope({ ...route, job, replyTo: inbox.name }), NO_PACKETS);
      }
      const dueAt = performance.now() + PROBE_EVERY_MS;
      await pause(PROBE_EVERY_MS);
      // No probe is under way while the console itself is held up, so its timer has to show that.
      const overdueMs = performance.now() - dueAt;
      if (overdueMs > PROBE_EVERY_MS) this.add(overdueMs, 0);
    }
  }

  #endProbe(job: number): void {
    const sentAt = this.#probes.get(job);
    if (sentAt !== undefined) this.add(performance.now() - sentAt, 0);
    this.#probes.delete(job);
  }

  #forgetOldSeconds(): void {
    const oldest = performance.now() / 1000 - WINDOW_SECONDS;
    for (const second of this.#seconds.keys()) if (second < oldest) this.#seconds.delete(second);
  }
}
