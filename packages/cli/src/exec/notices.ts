import { setTimeout as sleep } from 'node:timers/promises';
import { warn } from '../exit.ts';
import type { Attachment } from './attachment.ts';

const POLL_MS = 2000;
/** A console that is slow to answer must not hold up the program's end for long. */
const LAST_POLL_MS = 1000;

/** Prints, once each, the console's reasons to doubt what the program measures. */
export class NoticePrinter {
  readonly #attachment: Attachment;
  readonly #printed = new Set<string>();

  constructor(attachment: Attachment) {
    this.#attachment = attachment;
    void this.#keepPolling();
  }

  /** For the end, so that even a short program gets its notices. */
  async finish(): Promise<void> {
    await Promise.race([this.#poll(), sleep(LAST_POLL_MS)]);
  }

  async #keepPolling(): Promise<never> {
    for (;;) {
      await sleep(POLL_MS, undefined, { ref: false });
      await this.#poll();
    }
  }

  /** If the console is away, the relay says so. */
  async #poll(): Promise<void> {
    const report = await this.#attachment.report().catch(() => undefined);
    for (const notice of report?.notices ?? []) {
      if (!this.#printed.has(notice)) warn(`note: ${notice}`);
      this.#printed.add(notice);
    }
  }
}
