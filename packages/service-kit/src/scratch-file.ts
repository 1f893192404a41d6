import { randomUUID } from 'node:crypto';
import { closeSync, openSync, readSync, rmSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Room for bytes that do not fit in memory. The file has no name, so nothing is left however the process ends. */
export class ScratchFile {
  readonly #folder: string;
  #file: number | undefined;

  /** Nothing is made until the first write. */
  constructor(folder: string = tmpdir()) {
    this.#folder = folder;
  }

  append(bytes: Uint8Array): void {
    try {
      this.#file ??= this.#open();
      for (let at = 0; at < bytes.length; ) at += writeSync(this.#file, bytes, at);
    } catch (cause) {
      const { code } = cause as NodeJS.ErrnoException;
      throw new Error(`cannot write a temporary file in ${this.#folder} (${code})`, { cause });
    }
  }

  /** Fills `into` from `position` on, and returns how many bytes there were. */
  read(into: Uint8Array, position: number): number {
    if (this.#file === undefined) throw new Error('the temporary file is not open');
    return readSync(this.#file, into, 0, into.length, position);
  }

  close(): void {
    if (this.#file !== undefined) closeSync(this.#file);
    this.#file = undefined;
  }

  #open(): number {
    const path = join(this.#folder, `underpass-${randomUUID()}`);
    const file = openSync(path, 'wx+', 0o600);
    rmSync(path);
    return file;
  }
}
