import type { ChildProcess } from 'node:child_process';
import { createInterface } from 'node:readline';
import { warn } from '../exit.ts';
import { killIfWeDie } from './guard.ts';

const FIRST_RESTART_MS = 50;
const SLOWEST_RESTART_MS = 2000;
/** A process that lived this long was not in a crash loop. */
const HEALTHY_LIFE_MS = 5000;
const STOP_PATIENCE_MS = 3000;

export interface Program {
  readonly name: string;
  /** Starts the process, with its standard error piped. */
  launch(): ChildProcess;
  onErrorLine(line: string): void;
  /** Told of each exit that `stop` did not ask for. `status` is null after a signal. True restarts it. */
  shouldRestart(status: number | null): boolean;
}

/** Keeps one process running, and never lets it outlive this one. */
export class Supervised {
  readonly #program: Program;
  #child: ChildProcess | undefined;
  #closed: Promise<void> = Promise.resolve();
  #restart: NodeJS.Timeout | undefined;
  #delayMs = FIRST_RESTART_MS;
  #stopping = false;

  constructor(program: Program) {
    this.#program = program;
  }

  /** Undefined while it waits to be restarted. */
  get pid(): number | undefined {
    return this.#child?.pid;
  }

  start(): void {
    const startedAt = performance.now();
    const child = this.#program.launch();
    this.#child = child;
    if (child.pid !== undefined) child.once('exit', killIfWeDie(child.pid));
    child.on('error', (error) => this.#program.onErrorLine(error.message));
    if (child.stderr) createInterface(child.stderr).on('line', (line) => this.#program.onErrorLine(line));
    this.#closed = new Promise((resolve) => {
      child.once('close', (status, signal) => {
        this.#child = undefined;
        if (performance.now() - startedAt > HEALTHY_LIFE_MS) this.#delayMs = FIRST_RESTART_MS;
        if (!this.#stopping && this.#program.shouldRestart(status))
          this.#restartSoon(signal ?? `status ${status}`);
        resolve();
      });
    });
  }

  /** Kills the process, which is then restarted. */
  interrupt(): void {
    this.#child?.kill('SIGKILL');
  }

  async stop(): Promise<void> {
    this.#stopping = true;
    clearTimeout(this.#restart);
    this.#child?.kill('SIGTERM');
    const deadline = setTimeout(() => this.interrupt(), STOP_PATIENCE_MS);
    await this.#closed;
    clearTimeout(deadline);
  }

  /** The warning waits too: a Ctrl-C can end a child just before this process hears of it. */
  #restartSoon(cause: string): void {
    this.#restart = setTimeout(() => {
      warn(`${this.#program.name} ended (${cause}); restarting it`);
      this.start();
    }, this.#delayMs);
    this.#delayMs = Math.min(this.#delayMs * 2, SLOWEST_RESTART_MS);
  }
}
