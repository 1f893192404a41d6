import { randomUUID } from 'node:crypto';
import { type FileHandle, open, unlink } from 'node:fs/promises';
import { join } from 'node:path';

const READ_SIZE = 256 * 1024;

/** A file with no name: the system frees its space when it is closed, or however the process ends. */
export class ScratchFile {
  /** What has reached the disk. It grows by whole appends only. */
  size = 0;
  /** What `append` has taken and not yet written. */
  pendingBytes = 0;
  /** Why it stopped growing, if it has. */
  failure: Error | undefined;
  readonly #handle: Promise<FileHandle | undefined>;
  #writing: Promise<void> = Promise.resolve();
  /** Its owner and each reader. */
  #users = 1;

  constructor(folder: string) {
    this.#handle = this.#create(join(folder, `underpass-${randomUUID()}`));
  }

  /** `onWritten` runs once the bytes are on the disk, and never if they do not get there. */
  append(bytes: Uint8Array, onWritten: () => void): void {
    this.pendingBytes += bytes.length;
    this.#writing = this.#writing.then(async () => {
      await this.#write(bytes, onWritten).catch((error: Error) => {
        this.failure = error;
      });
      this.pendingBytes -= bytes.length;
    });
  }

  written(): Promise<void> {
    return this.#writing;
  }

  /** A reader that has started reaches the end even if the owner closes the file meanwhile. */
  async *read(): AsyncGenerator<Uint8Array> {
    if (this.#users === 0) return;
    this.#users++;
    try {
      const handle = await this.#handle;
      for (let at = 0; handle !== undefined && at < this.size; ) {
        const chunk = Buffer.allocUnsafe(Math.min(READ_SIZE, this.size - at));
        const { bytesRead } = await handle.read(chunk, 0, chunk.length, at);
        if (bytesRead === 0) return;
        at += bytesRead;
        yield chunk.subarray(0, bytesRead);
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
      this.failure = error instanceof Error ? error : new Error(String(error));
      return undefined;
    }
  }

  async #write(bytes: Uint8Array, onWritten: () => void): Promise<void> {
    const handle = await this.#handle;
    if (handle === undefined || this.failure) return;
    for (let done = 0; done < bytes.length; ) {
      done += (await handle.write(bytes, done, bytes.length - done, this.size + done)).bytesWritten;
    }
    this.size += bytes.length;
    onWritten();
  }
}
