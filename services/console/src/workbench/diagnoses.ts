import type { Report } from '@underpass/diagnose/report';
import { Problem } from '@underpass/service-kit';
import type { Capture } from './captures/capture.ts';
import { runJob } from './jobs/run-job.ts';

/** Each is a process, which may take hundreds of megabytes. */
const MOST_RUNNING = 2;
const MOST_KEPT = 64;

/** Diagnoses stored captures. A capture never changes, so the latest reports are kept. */
export class Diagnoses {
  readonly #folder: string;
  readonly #reports = new Map<string, Promise<Report>>();
  #running = 0;

  constructor(folder: string) {
    this.#folder = folder;
  }

  of(captures: readonly Capture[]): Promise<Report> {
    const key = captures.map(({ id }) => id).join();
    const known = this.#reports.get(key);
    if (known) return known;
    if (this.#running >= MOST_RUNNING)
      throw new Problem(429, `the limit on running diagnoses is ${MOST_RUNNING}; wait for one to end`);

    const report = this.#run(captures);
    report.catch(() => this.#reports.delete(key));
    const [oldest = ''] = this.#reports.keys();
    if (this.#reports.size >= MOST_KEPT) this.#reports.delete(oldest);
    this.#reports.set(key, report);
    return report;
  }

  async #run(captures: readonly Capture[]): Promise<Report> {
    this.#running++;
    const ending = await runJob('diagnose', captures, this.#folder).finally(() => this.#running--);
    if ('error' in ending) throw new Problem(500, `the diagnosis failed: ${ending.error}`);
    return ending.report;
  }
}
