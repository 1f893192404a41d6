import { closeSync, createReadStream, fstatSync, openSync, readSync, type Stats } from 'node:fs';
import { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import type { Feed, Follower } from '@underpass/analysis';
import {
  CaptureError,
  CaptureReader,
  type CaptureRecord,
  LinkType,
  type Precision,
} from '@underpass/capture';
import { warn } from '../exit.ts';
import { Progress } from './progress.ts';

const STANDARD_INPUT = 0;
const READ_SIZE = 1 << 18;
/** Ctrl-C reaches the program that writes the pipe as well. It gets this long to write its last packets. */
const GRACE_MS = 300;

export interface InputOptions {
  /** Keeps the progress line off a terminal that shows the command's results. */
  readonly printsToStandardOutput?: boolean;
  /** On a pipe, Ctrl-C ends the input and not the process, so the command can report on what it has read. */
  readonly stopsAtInterrupt?: boolean;
}

/** What a reader has learnt of the file so far. */
type ReadState = Pick<CaptureReader, 'linkType' | 'precision' | 'warnings'>;

/** A capture named on the command line, where `-` is standard input. It can be read once. */
export class CaptureInput implements Feed {
  readonly name: string;
  readonly stats: Stats;
  readonly #fd: number;
  readonly #stopsAtInterrupt: boolean;
  readonly #progress: Progress;
  #state: ReadState | undefined;

  constructor(path: string, { printsToStandardOutput = false, stopsAtInterrupt = false }: InputOptions = {}) {
    const isStandard = path === '-';
    if (isStandard && process.stdin.isTTY)
      throw new Error('standard input is a terminal; pipe a capture into it');
    this.#fd = isStandard ? STANDARD_INPUT : openSync(path, 'r');
    this.#stopsAtInterrupt = stopsAtInterrupt;
    this.name = isStandard ? 'standard input' : path;
    this.stats = fstatSync(this.#fd);
    if (this.stats.isDirectory()) throw new Error(`${this.name}: is a folder, not a file`);

    const isVisible = process.stderr.isTTY && !(printsToStandardOutput && process.stdout.isTTY);
    this.#progress = new Progress(isVisible, this.stats.isFile() ? this.stats.size : 0);
  }

  get linkType(): number {
    return this.#state?.linkType ?? LinkType.ethernet;
  }

  get precision(): Precision {
    return this.#state?.precision ?? 'microseconds';
  }

  /** Has `follower` read the capture. `pause` is awaited after each chunk. */
  feed<Owner>(follower: Follower<Owner>, pause?: () => void | Promise<void>): Promise<void> {
    const read = (): Promise<void> =>
      follower.read(this.chunks(), async () => {
        await pause?.();
        this.#progress.show(follower.count);
      });
    return this.#reading(follower, read, () => follower.count);
  }

  /** Gives the records to `handle`, a batch at a time, for a command that does not look inside them. */
  eachBatch(handle: (records: CaptureRecord[]) => Promise<void>): Promise<void> {
    const reader = new CaptureReader(this.chunks());
    let count = 0;
    const read = async (): Promise<void> => {
      for await (const records of reader) {
        count += records.length;
        await handle(records);
        this.#progress.show(count);
      }
    };
    return this.#reading(reader, read, () => count);
  }

  /** The bytes of the file. Each chunk is valid until the next is asked for. */
  async *chunks(): AsyncGenerator<Uint8Array> {
    for await (const chunk of this.stats.isFile() ? fileChunks(this.#fd) : this.#pipeChunks()) {
      this.#progress.bytesRead += chunk.length;
      yield chunk;
    }
  }

  /** Puts the capture's name in front of the errors and warnings of `read`. */
  async #reading(state: ReadState, read: () => Promise<void>, count: () => number): Promise<void> {
    this.#state = state;
    try {
      await read();
    } catch (error) {
      if (!(error instanceof CaptureError)) throw error;
      const place = count() > 0 ? ` after packet ${count()}` : '';
      throw new Error(`${this.name}${place}: ${error.message}`, { cause: error });
    } finally {
      this.#progress.clear();
    }
    for (const warning of state.warnings) warn(`${this.name}: ${warning}`);
  }

  async *#pipeChunks(): AsyncGenerator<Uint8Array> {
    const pipe = this.#openPipe();
    let timer: NodeJS.Timeout | undefined;
    const stop = (): void => {
      timer ??= setTimeout(() => pipe.destroy(), GRACE_MS);
    };
    if (this.#stopsAtInterrupt) process.on('SIGINT', stop);
    try {
      yield* pipe;
    } catch (error) {
      if (!timer) throw error;
    } finally {
      clearTimeout(timer);
      process.off('SIGINT', stop);
    }
  }

  /** A file stream would block a thread on a quiet FIFO, and then the process could not end. */
  #openPipe(): Readable {
    const fd = this.#fd;
    if (fd === STANDARD_INPUT) return process.stdin;
    return this.stats.isFIFO() ? new Socket({ fd, writable: false }) : createReadStream('', { fd });
  }
}

/** One buffer, read into again and again, stays in the processor's cache and makes no work for the collector. */
async function* fileChunks(fd: number): AsyncGenerator<Uint8Array> {
  const buffer = new Uint8Array(READ_SIZE);
  for (let length = readSync(fd, buffer); length > 0; length = readSync(fd, buffer)) {
    yield buffer.subarray(0, length);
    // Signals are handled between turns of the event loop.
    await setImmediate();
  }
  if (fd !== STANDARD_INPUT) closeSync(fd);
}
