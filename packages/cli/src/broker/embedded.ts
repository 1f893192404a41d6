import { type ChildProcess, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { warn } from '../exit.ts';
import type { StateFolder } from '../testbed/state-folder.ts';
import { Supervised } from '../testbed/supervised.ts';
import { findBroker } from './find.ts';

/** The token comes through the environment, as any user can read a command line. */
const configurationText = (sync: string): string => `
authorization { token: $UNDERPASS_BROKER_TOKEN }
jetstream {
  sync_interval: "${sync}"
  # The default is a share of the space that is free at start.
  max_file_store: 64GB
}
logtime: false
`;

const ANY_PORT = -1;
const LISTENING = /Listening for client connections on \S+:(\d+)/;
const TROUBLE = /\[(?:ERR|FTL)\] (.*)/;
/** After one of these the broker refuses writes until it is restarted, even once the disk has room. */
const STORE_FAILED = /critical write error|out of (?:\w+ )?resources/i;
const ROOM_POLL_MS = 500;

/** An acknowledged write has always reached the kernel. With `always` it is on the disk too, at an fsync each. */
function syncInterval(): string {
  const interval = process.env.UNDERPASS_STORE_SYNC || '1s';
  if (/^(always|[1-9]\d*(ms|s|m))$/.test(interval)) return interval;
  throw new Error('UNDERPASS_STORE_SYNC must be "always" or an interval such as 1s');
}

/** A nats-server on loopback with a random token. It keeps its port and token when it is restarted. */
export class EmbeddedBroker extends EventEmitter<{ ready: []; error: [Error] }> {
  readonly #state: StateFolder;
  readonly #process: Supervised;
  /** It starts with a letter, or the broker's configuration parser would take it for a number. */
  readonly #token = `t${randomBytes(24).toString('hex')}`;
  #port = ANY_PORT;
  #hasBeenReady = false;
  #waitForRoom: NodeJS.Timeout | undefined;
  #lastLine = 'it gave no reason';

  private constructor(program: string, state: StateFolder) {
    super();
    this.#state = state;
    const configuration = state.write('broker.conf', configurationText(syncInterval()));
    this.#process = new Supervised({
      name: 'the broker',
      launch: () => this.#launch(program, configuration),
      onErrorLine: (line) => this.#readLog(line),
      shouldRestart: () => {
        if (!this.#hasBeenReady) this.emit('error', new Error(`${program} did not start: ${this.#lastLine}`));
        return this.#hasBeenReady;
      },
    });
  }

  /** Runs a broker for as long as `work` takes. */
  static async use(state: StateFolder, work: (broker: EmbeddedBroker) => Promise<void>): Promise<void> {
    const broker = new EmbeddedBroker(await findBroker(warn), state);
    broker.#process.start();
    await once(broker, 'ready');
    await work(broker).finally(() => broker.#stop());
  }

  /** With the token in it. */
  get url(): string {
    return `nats://${this.#token}@127.0.0.1:${this.#port}`;
  }

  get pid(): number | undefined {
    return this.#process.pid;
  }

  #stop(): Promise<void> {
    clearInterval(this.#waitForRoom);
    return this.#process.stop();
  }

  /** It is detached so that Ctrl-C does not reach it, and it can outlast the services that use it. */
  #launch(program: string, configuration: string): ChildProcess {
    const args = ['-c', configuration, '-a', '127.0.0.1', '-p', String(this.#port), '-sd', this.#state.path];
    const child = spawn(program, args, {
      env: { ...process.env, UNDERPASS_BROKER_TOKEN: this.#token },
      stdio: ['ignore', 'ignore', 'pipe'],
      detached: process.platform !== 'win32',
    });
    try {
      if (child.pid !== undefined) child.once('exit', this.#state.holdFor(child.pid));
    } catch {
      // A full disk may refuse even an empty file. This process's own lock still holds the folder.
    }
    return child;
  }

  /** Until then it goes on carrying packets, which need no disk. */
  #restartOnceThereIsRoom(): void {
    if (this.#waitForRoom) return;
    warn(`nothing can be stored until ${this.#state.path} has room`);
    this.#waitForRoom = setInterval(() => {
      if (!this.#state.hasRoom()) return;
      clearInterval(this.#waitForRoom);
      this.#waitForRoom = undefined;
      this.#process.interrupt();
    }, ROOM_POLL_MS).unref();
  }

  #readLog(line: string): void {
    const trouble = TROUBLE.exec(line)?.[1];
    if (line.trim() !== '') this.#lastLine = trouble ?? line;
    if (trouble !== undefined && this.#hasBeenReady && !this.#waitForRoom) warn(`broker: ${trouble}`);
    if (STORE_FAILED.test(trouble ?? '')) this.#restartOnceThereIsRoom();
    this.#port = Number(LISTENING.exec(line)?.[1] ?? this.#port);
    if (line.includes('Server is ready')) {
      this.#hasBeenReady = true;
      this.emit('ready');
    }
  }
}
