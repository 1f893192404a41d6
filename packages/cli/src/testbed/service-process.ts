import { type ChildProcess, fork } from 'node:child_process';
import { EventEmitter } from 'node:events';
import { printable } from '@underpass/service-kit/printable';
import type { ServiceOptions } from '@underpass/testbed-runtime';
import type { TopologyDocument } from '@underpass/topology';
import { ExitStatus } from '../exit.ts';
import { Supervised } from './supervised.ts';

export interface ServiceOrders extends Omit<ServiceOptions, 'topology' | 'signal'> {
  readonly document: TopologyDocument;
}

export interface ServiceReport {
  readonly url: string;
}

const CHILD = new URL('child.js', import.meta.url);
const REFUSAL_PREFIX = 'underpass: ';
const ROUTINE_LOG_FIELDS = new Set(['level', 'time', 'service', 'pid', 'msg', 'err']);

/** A service's JSON log line, for a terminal. Anything else passes as it is. */
function formatLogLine(line: string): string {
  try {
    const entry = JSON.parse(line);
    const details = Object.entries(entry).filter(([key]) => !ROUTINE_LOG_FIELDS.has(key));
    const words = [
      `${entry.level}:`,
      String(entry.msg ?? '').replaceAll('\n', ' '),
      ...details.map(([key, value]) => `${key}=${JSON.stringify(value)}`),
    ];
    return entry.err
      ? `${words.join(' ')}\n${entry.err.stack ?? JSON.stringify(entry.err)}`
      : words.join(' ');
  } catch {
    return line;
  }
}

/** One service under `up`. It is restarted whenever it ends, unless it refuses to start in the first place. */
export class ServiceProcess extends EventEmitter<{ listening: []; refused: [Error] }> {
  readonly name: string;
  url: string | undefined;
  #orders: ServiceOrders;
  #refusal: string | undefined;
  readonly #process: Supervised;

  /** A `sheltered` service gets no signal from the terminal, as a user's command may want to survive Ctrl-C. */
  constructor(orders: ServiceOrders, { sheltered = false } = {}) {
    super();
    const { role, replica } = orders;
    this.name = replica && replica.count > 1 ? `${role} ${replica.index + 1}/${replica.count}` : role;
    this.#orders = orders;
    this.#process = new Supervised({
      name: this.name,
      launch: () => this.#launch(sheltered),
      onErrorLine: (line) => this.#readLog(line),
      shouldRestart: (status) => this.#shouldRestart(status),
    });
    this.#process.start();
  }

  get pid(): number | undefined {
    return this.#process.pid;
  }

  stop(): Promise<void> {
    return this.#process.stop();
  }

  /** The arguments are only there for `ps` to show. */
  #launch(sheltered: boolean): ChildProcess {
    const child = fork(CHILD, ['serve', ...this.name.split(' ')], {
      env: { ...process.env, UNDERPASS_LOG: process.env.UNDERPASS_LOG || 'warn' },
      stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
      detached: sheltered && process.platform !== 'win32',
    });
    child.send(this.#orders);
    child.on('message', ({ url }: ServiceReport) => {
      this.url = url;
      // Users hold the console's address, so it must come back on the port that it was given.
      if (this.#orders.role === 'console')
        this.#orders = { ...this.#orders, port: Number(url.split(':').at(-1)) };
      this.emit('listening');
    });
    return child;
  }

  #readLog(line: string): void {
    if (this.url === undefined && line.startsWith(REFUSAL_PREFIX))
      this.#refusal = line.slice(REFUSAL_PREFIX.length);
    else process.stderr.write(`[${this.name}] ${printable(formatLogLine(line))}\n`);
  }

  #shouldRestart(status: number | null): boolean {
    if (this.url !== undefined || status === null || status === ExitStatus.done) return true;
    this.emit(
      'refused',
      new Error(this.#refusal ?? `the ${this.name} ended with status ${status} as it started`),
    );
    return false;
  }
}
