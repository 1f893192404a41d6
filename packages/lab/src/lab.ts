// A lab is an `underpass up` process with an IPC channel to this one. It sends one message when it is ready,
// and stops when the channel closes, so it cannot outlive this process however that ends.

import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { fileURLToPath } from 'node:url';
import { LabClient } from './client.ts';
import { LabError } from './connection.ts';
import { Program, type ProgramResult, UNDERPASS } from './program.ts';
import type { LabTopology } from './settings.ts';

const KEPT_LOG_CHARACTERS = 64 * 1024;
/** These would make labs that run side by side share a broker, a folder or an address. */
const NOT_INHERITED = { UNDERPASS_NATS: undefined, UNDERPASS_STATE: undefined, UNDERPASS_HOST: undefined };

/** What `up` tells the process that started it. */
interface ReadyMessage {
  readonly url: string;
  /** The variables that tie a process to the lab. */
  readonly env: Readonly<Record<string, string>>;
}

export interface LabOptions {
  /** The console's port. By default it takes a free one. */
  readonly port?: number;
  /** Processes for each service but the console. */
  readonly replicas?: number;
  /** Further environment variables, such as those from which the topology takes its keys. */
  readonly env?: NodeJS.ProcessEnv;
  /** Gives up on a lab that is still starting. */
  readonly signal?: AbortSignal;
}

export interface ExecOptions {
  /** The program's addresses, in place of the first free ones of its site. */
  readonly addresses?: readonly string[];
  /** The MTU of its device. */
  readonly mtu?: number;
  /** Runs it as the site's tunnel endpoint, in place of the emulated one, rather than as a host behind it. */
  readonly underlay?: boolean;
}

/** A line for `sh -c`, or a program and its arguments. */
export type Command = string | readonly string[];

class UpProcess {
  /** The end of what it has written to standard error. */
  log = '';
  readonly #child: ChildProcess;
  readonly #closed: Promise<unknown>;

  constructor(args: readonly string[], input: string, env: NodeJS.ProcessEnv) {
    // In a session of its own, it does not get a Ctrl-C that the script may want to survive.
    this.#child = spawn(process.execPath, [UNDERPASS, 'up', ...args], {
      env,
      stdio: ['pipe', 'ignore', 'pipe', 'ipc'],
      detached: process.platform !== 'win32',
    });
    this.#closed = once(this.#child, 'close');
    this.#child.stdin?.on('error', () => {}).end(input);
    this.#child.stderr?.setEncoding('utf8').on('data', (text: string) => {
      this.log = (this.log + text).slice(-KEPT_LOG_CHARACTERS);
    });
  }

  async untilReady(signal: AbortSignal | undefined): Promise<ReadyMessage> {
    const [message] = await Promise.race([
      once(this.#child, 'message', { signal }),
      this.#closed.then(() => []),
    ]);
    if (!message)
      throw new LabError(`the lab did not start: ${this.log.replace(/^underpass: /gm, '').trim()}`);
    // A script that never calls `stop` must still be able to end.
    for (const handle of this.#handles()) handle?.unref();
    return message;
  }

  async stop(): Promise<void> {
    for (const handle of this.#handles()) handle?.ref();
    this.#child.kill('SIGTERM');
    await this.#closed;
  }

  #handles(): (Record<'ref' | 'unref', () => unknown> | null | undefined)[] {
    return [this.#child, this.#child.channel, this.#child.stderr as Socket | null];
  }
}

/** A lab that this process has started. */
export class Lab extends LabClient {
  /** An environment in which `underpass` commands use this lab. A process that has it ends with the lab. */
  readonly env: NodeJS.ProcessEnv;
  readonly #up: Pick<UpProcess, 'log' | 'stop'>;
  readonly #programs = new Set<Program>();

  /** Use `startLab`. */
  constructor(up: { readonly log: string; stop(): Promise<void> }, url: string, env: NodeJS.ProcessEnv) {
    super(url, { token: env.UNDERPASS_TOKEN });
    this.#up = up;
    this.env = env;
  }

  /** The lab's recent warnings, as `underpass up` would print them. */
  get log(): string {
    return this.#up.log;
  }

  /** Starts a program at a site, as `underpass exec` does, and leaves it running. */
  spawn(site: string, command: Command, { addresses = [], mtu, underlay }: ExecOptions = {}): Program {
    const options = [...addresses.map((address) => `--address=${address}`), ...(mtu ? [`--mtu=${mtu}`] : [])];
    if (underlay) options.push('--underlay');
    const words = typeof command === 'string' ? ['sh', '-c', command] : command;
    const program = new Program(['exec', ...options, '--', site, ...words], this.env);
    this.#programs.add(program);
    const forget = (): boolean => this.#programs.delete(program);
    program.ended.then(forget, forget);
    return program;
  }

  /** Runs a program at a site to its end, with nothing on its standard input. */
  exec(site: string, command: Command, options?: ExecOptions): Promise<ProgramResult> {
    const program = this.spawn(site, command, options);
    program.stdin.end();
    return program.ended;
  }

  /** Ends the lab and its programs, and resolves when they have gone. Calling it again does no harm. */
  async stop(): Promise<void> {
    await this.#up.stop();
    await Promise.all([...this.#programs].map((program) => program.stop('SIGKILL')));
  }
}

/**
 * Starts a lab, and resolves once it is ready. `topology` is the path of a file, the name of an example such
 * as `pair`, or the contents of a file, as an object or as several lines of YAML. Without it, the demo starts.
 */
export async function startLab(
  topology: string | URL | LabTopology = 'demo',
  options: LabOptions = {},
): Promise<Lab> {
  const { port = 0, replicas = 1, signal } = options;
  const env = { ...process.env, ...NOT_INHERITED, ...options.env };
  const { file, input } = sourceOf(topology);
  const up = new UpProcess([`--port=${port}`, `--replicas=${replicas}`, file], input, env);
  try {
    const ready = await up.untilReady(signal);
    return new Lab(up, ready.url, { ...env, ...ready.env });
  } catch (error) {
    await up.stop();
    throw error;
  }
}

function sourceOf(topology: string | URL | LabTopology): { file: string; input: string } {
  if (topology instanceof URL) return { file: fileURLToPath(topology), input: '' };
  if (typeof topology !== 'string') return { file: '-', input: JSON.stringify(topology) };
  if (topology.includes('\n')) return { file: '-', input: topology };
  return { file: topology.startsWith('-') ? `./${topology}` : topology, input: '' };
}
