import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import type { Writable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { LabError } from './connection.ts';

/** The `underpass` command. It lies at this depth both in a checkout and in the installed package. */
export const UNDERPASS = fileURLToPath(new URL('../../../bin/underpass.js', import.meta.url));

/** Of each stream, only this much of the end is kept. */
const MOST_OUTPUT_CHARACTERS = 16 * 1024 * 1024;
const QUOTED_CHARACTERS = 2000;
const DEFAULT_WAIT_MS = 30_000;

export interface ProgramResult {
  /** Its exit status, or null if a signal ended the `underpass` command itself. */
  readonly status: number | null;
  readonly stdout: string;
  readonly stderr: string;
}

/** An `underpass` command that is running against a lab. */
export class Program {
  /** Resolves when it has ended, whatever its status. */
  readonly ended: Promise<ProgramResult>;
  readonly stdin: Writable;
  readonly #child: ChildProcessWithoutNullStreams;
  readonly #output = { stdout: '', stderr: '' };
  readonly #events = new EventEmitter().setMaxListeners(0);
  #hasEnded = false;

  constructor(args: readonly string[], env: NodeJS.ProcessEnv) {
    this.#child = spawn(process.execPath, [UNDERPASS, ...args], { env });
    this.stdin = this.#child.stdin.on('error', () => {});
    for (const name of ['stdout', 'stderr'] as const) {
      this.#child[name].setEncoding('utf8').on('data', (text: string) => {
        this.#output[name] = (this.#output[name] + text).slice(-MOST_OUTPUT_CHARACTERS);
        this.#events.emit('change');
      });
    }
    this.ended = once(this.#child, 'close').then(([status]) => {
      this.#hasEnded = true;
      this.#events.emit('change');
      return { status, ...this.#output };
    });
  }

  /** What it has printed so far. */
  get stdout(): string {
    return this.#output.stdout;
  }

  get stderr(): string {
    return this.#output.stderr;
  }

  /** Resolves once it has printed `expected` on either stream. Rejects if it ends or the time runs out first. */
  async waitFor(expected: string | RegExp, { timeoutMs = DEFAULT_WAIT_MS } = {}): Promise<void> {
    const signal = AbortSignal.timeout(timeoutMs);
    const isIn = (text: string): boolean =>
      typeof expected === 'string' ? text.includes(expected) : text.search(expected) >= 0;
    while (!isIn(this.stdout) && !isIn(this.stderr)) {
      if (this.#hasEnded || signal.aborted) {
        const failure = this.#hasEnded
          ? 'ended without printing'
          : `ran for ${timeoutMs} ms without printing`;
        const output = (this.stdout + this.stderr).slice(-QUOTED_CHARACTERS);
        throw new LabError(`the program ${failure} "${expected}". Its output was:\n${output}`);
      }
      await once(this.#events, 'change', { signal }).catch(() => {});
    }
  }

  stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<ProgramResult> {
    this.#child.kill(signal);
    return this.ended;
  }
}
