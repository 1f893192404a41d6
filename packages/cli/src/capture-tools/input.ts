import { closeSync, createReadStream, fstatSync, openSync, readSync, type Stats } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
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

/** A capture named on the command line, where `-` is standard input. */
export class CaptureInput {
  readonly stats: Stats;
  /** How many records `batches` has given out. */
  count = 0;
  readonly #name: string;
  readonly #reader: CaptureReader;
  readonly #progress: Progress;

  /** `printsToStandardOutput` keeps the progress line off a terminal that shows the command's results. */
  constructor(path: string, { printsToStandardOutput = false } = {}) {
    const isStandard = path === '-';
    if (isStandard && process.stdin.isTTY)
      throw new Error('standard input is a terminal; pipe a capture into it');
    const fd = isStandard ? STANDARD_INPUT : openSync(path, 'r');
    this.#name = isStandard ? 'standard input' : path;
    this.stats = fstatSync(fd);
    if (this.stats.isDirectory()) throw new Error(`${this.#name}: is a folder, not a file`);

    const isVisible = process.stderr.isTTY && !(printsToStandardOutput && process.stdout.isTTY);
    this.#progress = new Progress(isVisible, this.stats.isFile() ? this.stats.size : 0);
    const pipe = (): AsyncIterable<Uint8Array> =>
      isStandard ? process.stdin : createReadStream(path, { fd });
    this.#reader = new CaptureReader(this.#measured(this.stats.isFile() ? fileChunks(fd) : pipe()));
  }

  get linkType(): number {
    return this.#reader.linkType ?? LinkType.ethernet;
  }

  get precision(): Precision {
    return this.#reader.precision;
  }

  /** Each batch is valid until the next is asked for. */
  async *batches(): AsyncGenerator<CaptureRecord[]> {
    try {
      for await (const records of this.#reader) {
        this.count += records.length;
        yield records;
        this.#progress.show(this.count);
      }
    } catch (error) {
      if (!(error instanceof CaptureError)) throw error;
      const place = this.count > 0 ? ` after packet ${this.count}` : '';
      throw new Error(`${this.#name}${place}: ${error.message}`, { cause: error });
    } finally {
      this.#progress.clear();
    }
    for (const warning of this.#reader.warnings) warn(`${this.#name}: ${warning}`);
  }

  async *#measured(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    for await (const chunk of chunks) {
      this.#progress.bytesRead += chunk.length;
      yield chunk;
    }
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
