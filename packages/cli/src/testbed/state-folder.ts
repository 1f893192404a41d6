import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { removeIfWeDie } from './guard.ts';
import { processIdentity } from './process-identity.ts';

const FORMAT = '1';
const FORMAT_FILE = 'underpass-format';
const LOCK_FILE = /^lock\.((\d+)\.\d+)$/;
/** Long enough for the processes of a killed testbed to go. */
const LOCK_PATIENCE_MS = 1500;
const LOCK_RETRY_MS = 50;
const ROOM_BYTES = 128 * 1024;

/** Where the embedded broker keeps its store, and `run/` tells what is running. One testbed uses it at a time. */
export class StateFolder {
  readonly path: string;
  readonly #run: string;
  readonly #dismissCleaner: (() => void) | undefined;

  private constructor(path: string | undefined) {
    this.path = path === undefined ? mkdtempSync(join(tmpdir(), 'underpass-')) : resolve(path);
    this.#dismissCleaner = path === undefined ? removeIfWeDie(this.path) : undefined;
    this.#run = join(this.path, 'run');
    mkdirSync(this.#run, { recursive: true, mode: 0o700 });
  }

  /** With no path, a temporary folder that `close` removes. */
  static async open(path: string | undefined): Promise<StateFolder> {
    const folder = new StateFolder(path);
    folder.#checkFormat();
    await folder.#lock();
    return folder;
  }

  /** Holds the folder for as long as `work` takes. */
  static async use(path: string | undefined, work: (state: StateFolder) => Promise<void>): Promise<void> {
    const state = await StateFolder.open(path);
    await work(state).finally(() => state.close());
  }

  /** Keeps other testbeds out for as long as that process lives. Returns a function that lets them in again. */
  holdFor(pid: number): () => void {
    const lock = join(this.#run, `lock.${processIdentity(pid)}`);
    writeFileSync(lock, '');
    return () => rmSync(lock, { force: true });
  }

  /** Atomically replaces a file in `run/`, which only this user can read. Returns its path. */
  write(name: string, text: string): string {
    const path = join(this.#run, name);
    writeFileSync(`${path}.new`, text, { mode: 0o600 });
    renameSync(`${path}.new`, path);
    return path;
  }

  /** Makes a folder for PATH in which `name` is `program`. Returns undefined where links cannot be made. */
  linkProgram(name: string, program: string): string | undefined {
    const folder = join(this.#run, 'bin');
    try {
      rmSync(folder, { recursive: true, force: true });
      mkdirSync(folder);
      symlinkSync(program, join(folder, name));
      return folder;
    } catch {
      return undefined;
    }
  }

  /** It tries a write, since a quota does not show in the free space. */
  hasRoom(): boolean {
    try {
      writeFileSync(join(this.#run, 'probe'), Buffer.alloc(ROOM_BYTES));
      return true;
    } catch {
      return false;
    } finally {
      this.remove('probe');
    }
  }

  remove(name: string): void {
    rmSync(join(this.#run, name), { force: true });
  }

  close(): void {
    this.remove(`lock.${processIdentity(process.pid)}`);
    if (this.#dismissCleaner === undefined) return;
    rmSync(this.path, { recursive: true, force: true });
    this.#dismissCleaner();
  }

  #checkFormat(): void {
    const file = join(this.path, FORMAT_FILE);
    const found = existsSync(file) ? readFileSync(file, 'utf8').trim() : '';
    if (found === '') writeFileSync(file, `${FORMAT}\n`);
    else if (found !== FORMAT) {
      throw new Error(
        `the state in ${this.path} has format ${found}, and this version of Underpass reads format ${FORMAT}`,
      );
    }
  }

  /** Each contender writes its own lock before it looks for others, so two can never both win. */
  async #lock(): Promise<void> {
    const deadline = performance.now() + LOCK_PATIENCE_MS;
    for (;;) {
      const release = this.holdFor(process.pid);
      const holder = this.#otherHolder();
      if (holder === undefined) return;
      release();
      if (performance.now() > deadline) {
        throw new Error(
          `the state folder ${this.path} is in use by process ${holder}; stop it or choose another --state`,
        );
      }
      await sleep(LOCK_RETRY_MS * (1 + Math.random()));
    }
  }

  /** Clears the locks of dead processes on the way. */
  #otherHolder(): number | undefined {
    for (const name of readdirSync(this.#run)) {
      const [, identity, pid] = LOCK_FILE.exec(name) ?? [];
      if (identity === undefined) continue;
      if (processIdentity(Number(pid)) !== identity) this.remove(name);
      else if (Number(pid) !== process.pid) return Number(pid);
    }
    return undefined;
  }
}
