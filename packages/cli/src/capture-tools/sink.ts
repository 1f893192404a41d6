import { randomUUID } from 'node:crypto';
import {
  closeSync,
  createReadStream,
  createWriteStream,
  fchmodSync,
  fstatSync,
  openSync,
  realpathSync,
  renameSync,
  rmSync,
  type Stats,
  statSync,
  unlinkSync,
  writeFile,
} from 'node:fs';
import { dirname, join } from 'node:path';
import type { Writable } from 'node:stream';
import { promisify } from 'node:util';

const STANDARD_OUTPUT = 1;
const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
const writeAll = promisify(writeFile);

/** Where the bytes of OUT go. */
export interface Sink {
  /** How many bytes can still be taken back. Undefined once that is no longer possible. */
  readonly heldLength: number | undefined;
  /** Whether a reader is waiting for the bytes as they come. */
  readonly isStream: boolean;
  write(bytes: Uint8Array): Promise<void>;
  /** Starts afresh, and gives back what had been written. */
  takeBack(): Promise<AsyncIterable<Uint8Array> | Iterable<Uint8Array>>;
  /** Stops holding bytes back from a stream. */
  release(): Promise<void>;
  finish(): Promise<void>;
}

/** Opens OUT, unless it is the file that `input` describes, under whatever name. */
export function openSink(path: string, input?: Stats): Sink {
  const existing = path === '-' ? fstatSync(STANDARD_OUTPUT) : statSync(path, { throwIfNoEntry: false });
  if (existing?.isFile() && existing.dev === input?.dev && existing.ino === input.ino) {
    throw new Error(`${path === '-' ? 'standard output' : path} is the input file; choose another output`);
  }
  if (path === '-') {
    if (process.stdout.isTTY)
      throw new Error('standard output is a terminal; pipe the capture or name a file');
    return new StreamSink(process.stdout);
  }
  if (!existing) return new FileSink(path);
  if (existing.isFile()) return new FileSink(realpathSync(path), existing.mode);
  // A FIFO or a device such as /dev/null must be written to, not replaced.
  return new StreamSink(createWriteStream(path, { fd: openSync(path, 'w') }));
}

/** Resolves once the stream has taken the bytes, which holds the command to the pace of its reader. */
export function writeTo(stream: Writable, data: Uint8Array | string): Promise<void> {
  return new Promise((resolve, reject) => stream.write(data, (error) => (error ? reject(error) : resolve())));
}

class StreamSink implements Sink {
  readonly isStream = true;
  heldLength: number | undefined = 0;
  readonly #stream: Writable;
  readonly #held: Uint8Array[] = [];

  constructor(stream: Writable) {
    this.#stream = stream;
  }

  async write(bytes: Uint8Array): Promise<void> {
    if (this.heldLength === undefined) return writeTo(this.#stream, bytes);
    this.#held.push(bytes);
    this.heldLength += bytes.length;
  }

  async takeBack(): Promise<Uint8Array[]> {
    this.heldLength = 0;
    return this.#held.splice(0);
  }

  async release(): Promise<void> {
    this.heldLength = undefined;
    for (const bytes of this.#held.splice(0)) await writeTo(this.#stream, bytes);
  }

  finish(): Promise<void> {
    return this.release();
  }
}

/** Writes beside the target and renames at the end, so the target is either whole or as it was. */
class FileSink implements Sink {
  readonly isStream = false;
  heldLength = 0;
  readonly #target: string;
  readonly #temporary: string;
  readonly #mode: number | undefined;
  readonly #keep: () => void;
  #fd: number;
  #writing: Promise<void> = Promise.resolve();

  constructor(target: string, mode?: number) {
    this.#target = target;
    this.#temporary = join(dirname(target), `.underpass-${randomUUID()}.tmp`);
    this.#mode = mode;
    this.#keep = removeAtExit(this.#temporary);
    this.#fd = this.#create();
  }

  /** One write goes on while the next batch is worked on. If it fails, the next call says so. */
  async write(bytes: Uint8Array): Promise<void> {
    await this.#written();
    this.#writing = writeAll(this.#fd, bytes);
    this.#writing.catch(() => {});
    this.heldLength += bytes.length;
  }

  async takeBack(): Promise<AsyncIterable<Uint8Array>> {
    await this.#written();
    const written = createReadStream(this.#temporary, { fd: this.#fd, start: 0 });
    unlinkSync(this.#temporary);
    this.#fd = this.#create();
    this.heldLength = 0;
    return written;
  }

  async release(): Promise<void> {}

  async finish(): Promise<void> {
    await this.#written();
    this.#asTarget(() => {
      closeSync(this.#fd);
      renameSync(this.#temporary, this.#target);
    });
    this.#keep();
  }

  #written(): Promise<void> {
    return this.#writing.catch((error) => Promise.reject(this.#blameTarget(error)));
  }

  #create(): number {
    const fd = this.#asTarget(() => openSync(this.#temporary, 'wx+'));
    if (this.#mode !== undefined) fchmodSync(fd, this.#mode);
    return fd;
  }

  #asTarget<Result>(operation: () => Result): Result {
    try {
      return operation();
    } catch (error) {
      throw this.#blameTarget(error);
    }
  }

  /** The user knows nothing of the temporary file, so its errors name the target. */
  #blameTarget(error: unknown): unknown {
    return error instanceof Error ? Object.assign(error, { path: this.#target }) : error;
  }
}

/** Removes a file however the process ends, short of SIGKILL. Returns the function that calls this off. */
function removeAtExit(path: string): () => void {
  const remove = (): void => rmSync(path, { force: true });
  const removeAndStop = (signal: NodeJS.Signals): void => {
    // Another listener has taken the signal as the end of the input, so the file will still be finished.
    if (process.listenerCount(signal) > 1) return;
    remove();
    process.off(signal, removeAndStop);
    process.kill(process.pid, signal);
  };
  process.once('exit', remove);
  for (const signal of STOP_SIGNALS) process.on(signal, removeAndStop);
  return () => {
    process.off('exit', remove);
    for (const signal of STOP_SIGNALS) process.off(signal, removeAndStop);
  };
}
