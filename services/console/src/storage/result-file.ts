import { randomUUID } from 'node:crypto';
import { type FileHandle, open, unlink } from 'node:fs/promises';
import { join } from 'node:path';
import { Problem } from '@underpass/service-kit';
import { readAt } from './read-at.ts';

const READ_SIZE = 256 * 1024;
/** A writer should pause while this much is waiting for the disk. */
const MOST_UNWRITTEN_BYTES = 2 * 1024 * 1024;

/** Decides whether a file may grow by so many bytes. */
export type SpaceCheck = (bytes: number) => boolean;

/** Why a write failed, for the user. */
function inWords({ code }: NodeJS.ErrnoException): string {
  return code === 'ENOSPC' || code === 'EDQUOT'
    ? 'the disk is full'
    : `the results folder cannot be written (${code})`;
}

/** A file with no name: the system frees its space when it is closed, or however the process ends. */
export class ResultFile {
  /** What has reached the disk. It grows by whole appends only. */
  size = 0;
  /** What `append` has taken and not yet written. */
  pendingBytes = 0;
  /** Why it stopped growing, if it has. */
  shortfall: string | undefined;
  readonly #mayGrow: SpaceCheck;
  readonly #handle: Promise<FileHandle | undefined>;
  #writing: Promise<void> = Promise.resolve();
  #isBroken = false;
  /** Its owner and each reader. */
  #users = 1;

  constructor(folder: string, mayGrow: SpaceCheck) {
    this.#mayGrow = mayGrow;
    this.#handle = this.#create(join(folder, `underpass-${randomUUID()}`));
  }

  /** `onWritten` runs once the bytes are on the disk, and never if they do not get there. */
  append(bytes: Uint8Array, onWritten?: () => void): void {
    if (this.shortfall || this.#users === 0) return;
    if (!this.#mayGrow(bytes.length)) this.shortfall = 'the limit on stored results was reached';
    // Making room may have closed this very file.
    if (this.shortfall || this.#users === 0) return;
    this.#enqueue(bytes, undefined, onWritten);
  }

  /** Replaces bytes that were appended before. */
  overwrite(position: number, bytes: Uint8Array): void {
    if (!this.shortfall && this.#users > 0) this.#enqueue(bytes, position);
  }

  written(): Promise<void> {
    return this.#writing;
  }

  async catchUp(): Promise<void> {
    if (this.pendingBytes > MOST_UNWRITTEN_BYTES) await this.#writing;
  }

  /** Keeps it open, whatever its owner does, until one more `close`. */
  hold(): void {
    if (this.#users === 0) throw new Problem(404, 'the stored file has just been removed', { field: 'id' });
    this.#users++;
  }

  /** For another thread to read, while the file is held. */
  async descriptor(): Promise<number> {
    return (await this.#handle)?.fd ?? -1;
  }

  /** A reader that has started reaches the end even if the owner closes the file meanwhile. */
  async *read(): AsyncGenerator<Uint8Array> {
    this.hold();
    try {
      const descriptor = await this.descriptor();
      for (let at = 0; at < this.size; at += READ_SIZE) {
        yield await readAt(descriptor, at, Math.min(READ_SIZE, this.size - at));
      }
    } finally {
      await this.close();
    }
  }

  async close(): Promise<void> {
    if (--this.#users > 0) return;
    await this.#writing;
    await (await this.#handle)?.close().catch(() => undefined);
  }

  async #create(path: string): Promise<FileHandle | undefined> {
    try {
      const handle = await open(path, 'wx+', 0o600);
      await unlink(path);
      return handle;
    } catch (error) {
      this.shortfall = inWords(error as NodeJS.ErrnoException);
      return undefined;
    }
  }

  /** Without a position, it appends. */
  #enqueue(bytes: Uint8Array, position: number | undefined, onWritten?: () => void): void {
    this.pendingBytes += bytes.length;
    this.#writing = this.#writing.then(async () => {
      await this.#write(bytes, position ?? this.size, onWritten).catch((error: Error) => {
        this.shortfall = inWords(error);
        this.#isBroken = true;
      });
      this.pendingBytes -= bytes.length;
    });
  }

  async #write(bytes: Uint8Array, position: number, onWritten?: () => void): Promise<void> {
    const handle = await this.#handle;
    if (handle === undefined || this.#isBroken) return;
    for (let done = 0; done < bytes.length; ) {
      done += (await handle.write(bytes, done, bytes.length - done, position + done)).bytesWritten;
    }
    this.size = Math.max(this.size, position + bytes.length);
    onWritten?.();
  }
}

/** For what is of no use if any of it is missing. */
export function requireWhole(files: readonly ResultFile[]): void {
  const shortfall = files.find((file) => file.shortfall)?.shortfall;
  if (shortfall) throw new Problem(413, `body: it cannot be stored, as ${shortfall}`, { field: 'body' });
}
