// The program shares this process's group, so the terminal and job control reach it directly. A signal for the
// whole group, such as Ctrl-C, must then not be passed on as well, and Node is not told whom a signal was for.
// So the group has a witness, which echoes unless the same signal has ended it.

import { type ChildProcess, spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { constants } from 'node:os';
import { ShellStatus } from '../exit.ts';

const FORWARDED = ['SIGHUP', 'SIGINT', 'SIGQUIT', 'SIGTERM', 'SIGUSR1', 'SIGUSR2'] as const;

class Witness {
  readonly #process = spawn('/bin/sh', ['-c', 'ulimit -c 0; exec cat'], {
    stdio: ['pipe', 'pipe', 'ignore'],
  });
  readonly #echoes = this.#process.stdout[Symbol.asyncIterator]();

  constructor() {
    this.#process.on('error', () => {}).stdin.on('error', () => {});
  }

  async isAlive(): Promise<boolean> {
    this.#process.stdin.write('?');
    const { done } = await this.#echoes.next().catch(() => ({ done: true }));
    return !done;
  }
}

/** Undefined once the process has gone. */
function groupOf(pid: number | undefined): string | undefined {
  try {
    return /.*\) \S+ \d+ (\d+)/s.exec(readFileSync(`/proc/${pid}/stat`, 'utf8'))?.[1];
  } catch {
    return undefined;
  }
}

/** Sees that the program gets each signal for this process, once. */
export class SignalForwarder {
  /** Set it in the turn in which this is constructed. Signals are caught first, so that none comes too early. */
  child: ChildProcess | undefined;
  #witness = new Witness();
  /** Whether the last signal was for the whole group. Signals are handled in turn. */
  #last = Promise.resolve(false);
  #next: AbortController | undefined;

  constructor() {
    for (const signal of FORWARDED) {
      process.on(signal, () => {
        this.#next?.abort();
        this.#last = this.#last.then(() => this.#forward(signal));
      });
    }
  }

  /** For the time after the program has ended. */
  abortAtNext(): AbortSignal {
    this.#next = new AbortController();
    return this.#next.signal;
  }

  /** Resolves to a function that ends this process with the program's status, as a shell would report it. */
  async exitLike(ending: number | NodeJS.Signals): Promise<() => never> {
    // A script stops at Ctrl-C only if its command died of the signal, rather than exiting.
    const wasInterrupted = ending === 'SIGINT' && (await this.#last);
    return () => {
      if (wasInterrupted) process.removeAllListeners('SIGINT').kill(process.pid, 'SIGINT');
      process.exit(typeof ending === 'number' ? ending : ShellStatus.signalled + constants.signals[ending]);
    };
  }

  async #forward(signal: NodeJS.Signals): Promise<boolean> {
    const wasForGroup = !(await this.#witness.isAlive());
    if (wasForGroup) this.#witness = new Witness();
    // An interactive shell makes a group of its own.
    if (!wasForGroup || groupOf(this.child?.pid) !== groupOf(process.pid)) this.child?.kill(signal);
    return wasForGroup;
  }
}
