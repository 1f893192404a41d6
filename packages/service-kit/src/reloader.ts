import { type Log, messageOf } from './log.ts';

export interface ReloadOutcome {
  /** In ISO 8601. */
  readonly at: string;
  /** What differed from the file before. */
  readonly changes?: string | undefined;
  /** Why the file was refused, if it was. */
  readonly error?: string;
}

/** Reloads at each SIGHUP, one at a time. Signals that come meanwhile make one more reload. */
export class Reloader {
  last: ReloadOutcome | undefined;
  readonly #log: Log;
  readonly #reload: () => Promise<string | undefined>;
  #running: Promise<void> = Promise.resolve();
  #isQueued = false;

  /** `reload` puts the file in force, and says what has changed. If it throws, it must have changed nothing. */
  constructor(log: Log, reload: () => Promise<string | undefined>) {
    this.#log = log;
    this.#reload = reload;
    process.on('SIGHUP', this.#request);
    // The entry point holds back a SIGHUP that came during the start, until it hears this.
    (process as NodeJS.EventEmitter).emit('underpass:can-reload');
  }

  /** Waits for a reload that is under way. */
  close(): Promise<void> {
    process.off('SIGHUP', this.#request);
    return this.#running;
  }

  readonly #request = (): void => {
    if (!this.#isQueued) this.#running = this.#running.then(() => this.#run());
    this.#isQueued = true;
  };

  async #run(): Promise<void> {
    const at = new Date().toISOString();
    this.#isQueued = false;
    try {
      const changes = await this.#reload();
      this.last = { at, changes };
      this.#log.info(`reloaded the topology${changes ? `: ${changes}` : ''}`);
    } catch (error) {
      this.last = { at, error: messageOf(error) };
      this.#log.error(`refused the new topology, and the old one stays in force: ${this.last.error}`);
    }
  }
}
