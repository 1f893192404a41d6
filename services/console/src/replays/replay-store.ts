import { tmpdir } from 'node:os';
import type { CaptureReader } from '@underpass/capture';
import { Problem } from '@underpass/service-kit';
import type { ReplayReport } from '../api/replays.ts';
import type { Route } from '../traffic/route.ts';
import type { Traffic } from '../traffic/traffic.ts';
import { RESULT_NAMES, Replay } from './replay.ts';
import { StoredCapture } from './stored-capture.ts';

export interface StorageSettings {
  readonly folder: string;
  /** For the results of all replays together. */
  readonly mostBytes: number;
  readonly lifetimeMs: number;
}

const MOST_RUNNING = 64;
const MOST_KEPT = 256;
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

/** Runs replays, and keeps their results until they are too old or their space is needed. */
export class ReplayStore {
  readonly #traffic: Traffic;
  readonly #settings: StorageSettings;
  readonly #replays = new Map<string, Replay>();
  readonly #sweeper = setInterval(() => this.#removeExpired(), 1000).unref();

  constructor(traffic: Traffic, settings: StorageSettings) {
    this.#traffic = traffic;
    this.#settings = settings;
  }

  /** A replay whose capture cannot be read to its end leaves nothing behind. */
  async run(route: Route, reader: CaptureReader): Promise<Replay> {
    if (this.list().filter(({ finishedAt }) => !finishedAt).length >= MOST_RUNNING) {
      throw new Problem(429, `${MOST_RUNNING} replays are running, which is the limit; wait for one to end`);
    }
    const newResult = (): StoredCapture =>
      new StoredCapture(this.#settings.folder, (bytes) => this.#makeRoom(bytes));
    const replay = new Replay(this.#traffic, route, newResult);
    this.#replays.set(replay.id, replay);
    try {
      await replay.run(reader);
    } catch (error) {
      this.remove(replay);
      throw error;
    }
    if (this.#replays.size > MOST_KEPT) this.#removeOldest();
    return replay;
  }

  get(id: string): Replay {
    const replay = this.#replays.get(id);
    if (replay !== undefined) return replay;
    throw new Problem(404, 'there is no replay with this id; its results may have expired', { field: 'id' });
  }

  finished(id: string): Replay {
    const replay = this.get(id);
    if (replay.finishedAt === undefined)
      throw new Problem(409, 'the replay is still running', { field: 'id' });
    return replay;
  }

  /** Newest first. */
  list(): Replay[] {
    return [...this.#replays.values()].reverse();
  }

  report(replay: Replay): ReplayReport {
    return { ...replay.report(), expiresAt: this.#expiry(replay)?.toISOString() };
  }

  remove(replay: Replay): void {
    if (!this.#replays.delete(replay.id)) return;
    for (const name of RESULT_NAMES) void replay.results[name].file.close();
  }

  close(): void {
    clearInterval(this.#sweeper);
    for (const replay of this.list()) this.remove(replay);
  }

  #expiry({ finishedAt }: Replay): Date | undefined {
    return finishedAt && new Date(Number(finishedAt) + this.#settings.lifetimeMs);
  }

  #removeExpired(): void {
    for (const replay of this.list()) if (Number(this.#expiry(replay)) < Date.now()) this.remove(replay);
  }

  #removeOldest(): boolean {
    const oldest = this.list().findLast(({ finishedAt }) => finishedAt);
    if (oldest !== undefined) this.remove(oldest);
    return oldest !== undefined;
  }

  #storedBytes(): number {
    const files = this.list().flatMap(({ results }) => RESULT_NAMES.map((name) => results[name].file));
    return files.reduce((total, { size, pendingBytes }) => total + size + pendingBytes, 0);
  }

  #makeRoom(bytes: number): boolean {
    while (this.#storedBytes() + bytes > this.#settings.mostBytes) {
      if (!this.#removeOldest()) return false;
    }
    return true;
  }
}
