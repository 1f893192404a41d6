// Replays, captures and comparisons share one cap on the disk and one lifetime.

import { tmpdir } from 'node:os';
import { Problem } from '@underpass/service-kit';
import { ResultFile } from './result-file.ts';

export interface StorageSettings {
  readonly folder: string;
  /** For all stored files together. */
  readonly mostBytes: number;
  readonly lifetimeMs: number;
}

export interface Stored {
  readonly id: string;
  /** Undefined while it is being made. Until then it is never removed. */
  readonly finishedAt: Date | undefined;
  readonly files: readonly ResultFile[];
  /** Closes files that it can do without. False if it has none. */
  shrink?(): boolean;
}

const MOST_KEPT = 256;
const RESTORABLE_MS = 600_000;
const MEBIBYTE = 1024 * 1024;

function wholeNumberIn(env: NodeJS.ProcessEnv, name: string, fallback: number): number {
  const text = env[name] || String(fallback);
  if (!/^\d{1,9}$/.test(text)) throw new Error(`${name} must be a whole number`);
  return Number(text);
}

export function storageSettings(env: NodeJS.ProcessEnv): StorageSettings {
  return {
    folder: env.UNDERPASS_RESULTS_DIR || tmpdir(),
    mostBytes: wholeNumberIn(env, 'UNDERPASS_RESULTS_MIB', 8192) * MEBIBYTE,
    lifetimeMs: wholeNumberIn(env, 'UNDERPASS_RESULTS_SECONDS', 3600) * 1000,
  };
}

/** Keeps things until they are too old or their space is needed. */
export class Shelf {
  readonly settings: StorageSettings;
  readonly #items = new Map<string, Stored>();
  /** The ids of the items that were deleted and can still be restored, each with the time when that ends. */
  readonly #hiddenUntil = new Map<string, number>();
  readonly #sweeper = setInterval(() => this.#removeExpired(), 1000).unref();

  constructor(settings: StorageSettings) {
    this.settings = settings;
  }

  newFile(): ResultFile {
    return new ResultFile(this.settings.folder, (bytes) => this.#makeRoom(bytes));
  }

  /** Keeps `item` if `make` succeeds. One that fails leaves nothing behind. */
  async add(item: Stored, make: () => Promise<void>): Promise<void> {
    this.#items.set(item.id, item);
    try {
      await make();
    } catch (error) {
      this.remove(item);
      throw error;
    }
    if (this.#items.size > MOST_KEPT) this.#removeOldest();
  }

  find(id: string): Stored | undefined {
    return this.#hiddenUntil.has(id) ? undefined : this.#items.get(id);
  }

  findHidden(id: string): Stored | undefined {
    return this.#hiddenUntil.has(id) ? this.#items.get(id) : undefined;
  }

  /** Newest first. */
  list(): Stored[] {
    return [...this.#items.values()].filter(({ id }) => !this.#hiddenUntil.has(id)).reverse();
  }

  expiryOf({ finishedAt }: Stored): string | undefined {
    return finishedAt && new Date(Number(finishedAt) + this.settings.lifetimeMs).toISOString();
  }

  /** Makes `item` seem removed, but keeps its files for a while. They are the first to go if space runs short. */
  hide({ id }: Stored): void {
    this.#hiddenUntil.set(id, Date.now() + RESTORABLE_MS);
  }

  unhide({ id }: Stored): void {
    this.#hiddenUntil.delete(id);
  }

  remove(item: Stored): void {
    this.unhide(item);
    if (!this.#items.delete(item.id)) return;
    for (const file of item.files) void file.close();
  }

  close(): void {
    clearInterval(this.#sweeper);
    for (const item of this.#items.values()) this.remove(item);
  }

  #removeExpired(): void {
    const now = Date.now();
    for (const item of this.#items.values()) {
      const isTooOld = Number(item.finishedAt) + this.settings.lifetimeMs < now;
      if (isTooOld || (this.#hiddenUntil.get(item.id) ?? now) < now) this.remove(item);
    }
  }

  #removeOldest(): boolean {
    const [hidden = ''] = this.#hiddenUntil.keys();
    const oldest = this.#items.get(hidden) ?? this.list().findLast(({ finishedAt }) => finishedAt);
    if (oldest !== undefined) this.remove(oldest);
    return oldest !== undefined;
  }

  #storedBytes(): number {
    const files = [...this.#items.values()].flatMap((item) => item.files);
    return files.reduce((total, { size, pendingBytes }) => total + size + pendingBytes, 0);
  }

  #makeRoom(bytes: number): boolean {
    while (this.#storedBytes() + bytes > this.settings.mostBytes) {
      if (!this.#removeOldest() && !this.list().some((item) => item.shrink?.())) return false;
    }
    return true;
  }
}

/** The things of one class on a shelf, with the refusals that their routes give. */
export class Section<Item extends Stored> {
  readonly shelf: Shelf;
  readonly #class: abstract new (
    ...args: never[]
  ) => Item;
  readonly #noun: string;
  readonly #mostRunning: number;

  constructor(
    shelf: Shelf,
    itemClass: abstract new (...args: never[]) => Item,
    noun: string,
    mostRunning: number,
  ) {
    this.shelf = shelf;
    this.#class = itemClass;
    this.#noun = noun;
    this.#mostRunning = mostRunning;
  }

  get running(): number {
    return this.list().filter(({ finishedAt }) => !finishedAt).length;
  }

  async add(create: () => Item, make: (item: Item) => Promise<void>): Promise<Item> {
    if (this.running >= this.#mostRunning) {
      throw new Problem(
        429,
        `the limit on running ${this.#noun}s is ${this.#mostRunning}; wait for one to end`,
      );
    }
    const item = create();
    await this.shelf.add(item, () => make(item));
    return item;
  }

  get(id: string, field = 'id'): Item {
    const item = this.shelf.find(id);
    if (item instanceof this.#class) return item;
    throw new Problem(404, `there is no ${this.#noun} with this id; it may have expired`, { field });
  }

  finished(id: string, field = 'id'): Item {
    const item = this.get(id, field);
    if (item.finishedAt) return item;
    throw new Problem(409, `the ${this.#noun} is still running`, { field });
  }

  delete(id: string, isUndoable: boolean): Item {
    const item = this.finished(id);
    if (isUndoable) this.shelf.hide(item);
    else this.shelf.remove(item);
    return item;
  }

  restore(id: string): Item {
    const item = this.shelf.findHidden(id);
    if (item instanceof this.#class) this.shelf.unhide(item);
    return this.get(id);
  }

  /** Newest first. */
  list(): Item[] {
    return this.shelf.list().filter((item): item is Item => item instanceof this.#class);
  }
}
