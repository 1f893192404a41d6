// The JetStream KV bucket that all map-servers share.
//
// Memory changes only by following the bucket, even for this server's own writes. So every server applies
// the same changes in the same order, and what one has acknowledged is in its memory as well as on disk.

import { setTimeout as sleep } from 'node:timers/promises';
import type { KV, KvEntry } from '@nats-io/kv';
import { FormatError } from '@underpass/codecs';
import type { Fabric } from '@underpass/fabric';
import { type Log, messageOf } from '@underpass/service-kit';
import { isConflict, openBucket } from '@underpass/testbed-runtime';
import { nowSeconds } from '../clock.ts';
import { Refusal } from '../refusals.ts';
import { type KeyValue, putMany } from './put-many.ts';
import { Session } from './session.ts';
import { WriteWindow } from './write-window.ts';

/** An in-memory copy of the keys that start with `keyPrefix`. */
export interface Mirror {
  readonly keyPrefix: string;
  /** Throws a FormatError for a value that it cannot read. */
  put(key: string, value: Uint8Array, revision: number): void;
  remove(key: string): void;
  /** Every key that still exists is put between these two. */
  beginReload(): void;
  endReload(): void;
}

export interface BucketOptions {
  readonly fabric: Fabric;
  readonly log: Log;
  readonly replicas: number;
  readonly mirrors: readonly Mirror[];
  /** Called when the mirrors have come to hold all that the bucket does. */
  readonly onLoad: (isFirst: boolean) => void;
}

const BUCKET_NAME = 'underpass-mappings';
/** Room for more than a million registrations. */
const BUCKET_BYTES = 512 * 1024 * 1024;

const RETRY_MS = 200;
const CHECK_MS = 500;
const WRITE_TIMEOUT_MS = 5000;
const MOST_WRITES_IN_FLIGHT = 1024;
const PROBE_KEY = 'probe';
/** Larger than any real value, so a store that takes it has room for those. */
const PROBE = new Uint8Array(8192);
/** How long the broker keeps the marker of a removed key. */
const MARKER_SECONDS = 600;

export class Bucket {
  readonly counters = { writes: 0, failedWrites: 0, unreadable: 0 };
  /** When the latest outage ended, in Unix seconds; 0 if there has been none. */
  recoveredAt = 0;
  readonly #options: BucketOptions;
  readonly #window = new WriteWindow(MOST_WRITES_IN_FLIGHT);
  #session = new Session();
  /** Set while memory is level with the bucket. */
  #kv: KV | undefined;
  #markersExpire = false;
  #readProblem = 'it has not been read yet';
  #writeProblem: string | undefined;
  #loads = 0;
  #closed = false;

  constructor(options: BucketOptions) {
    this.#options = options;
  }

  /** Why nothing can be written just now, if that is so. */
  get problem(): string | undefined {
    return this.#kv ? this.#writeProblem : this.#readProblem;
  }

  /** Follows the bucket until `close`, reading it afresh after each interruption. */
  async follow(): Promise<void> {
    const { fabric, log } = this.#options;
    const watcher = fabric.onConnectionChange(() => this.#interrupt(new Error('the broker was lost')));
    let reported = '';
    while (!this.#closed) {
      if (fabric.connected) {
        const session = new Session();
        this.#session = session;
        await session.guard(this.#run(session)).catch((error: unknown) => this.#interrupt(error));
        if (!this.#closed && this.#readProblem !== reported)
          log.warn(`cannot follow the store: ${this.#readProblem}`);
        reported = this.#readProblem;
      }
      await sleep(RETRY_MS, undefined, { ref: false });
    }
    watcher.stop();
  }

  close(): void {
    this.#closed = true;
    this.#interrupt(new Error('the server is stopping'));
  }

  requireWritable(): KV {
    if (this.#kv && this.#writeProblem === undefined) return this.#kv;
    throw unavailable(this.problem);
  }

  /** Resolves once all are stored and mirrored. If it rejects, some may have been. At most 1024. */
  async put(values: readonly KeyValue[]): Promise<void> {
    if (values.length === 0) return;
    await this.#write(values.length, async (_kv, session) => {
      const writing = putMany(this.#options.fabric, BUCKET_NAME, values, WRITE_TIMEOUT_MS);
      await session.reached(await session.guard(writing));
    });
  }

  /** As `put`. False if the key is no longer at `revision`. */
  replace({ key, value }: KeyValue, revision: number): Promise<boolean> {
    return this.#write(1, async (kv, session) => {
      await session.reached(await session.guard(kv.update(key, value, revision, WRITE_TIMEOUT_MS)));
    });
  }

  /** False if the key is no longer at `revision`. Of several servers that try, one gets true. */
  remove(key: string, revision: number): Promise<boolean> {
    const ttl = this.#markersExpire ? `${MARKER_SECONDS}s` : undefined;
    return this.#write(1, (kv, session) => session.guard(kv.purge(key, { previousSeq: revision, ttl })));
  }

  #write(count: number, change: (kv: KV, session: Session) => Promise<void>): Promise<boolean> {
    return this.#window.run(count, async () => {
      const kv = this.requireWritable();
      try {
        await change(kv, this.#session);
        this.counters.writes += count;
        return true;
      } catch (error) {
        if (isConflict(error)) return false;
        this.counters.failedWrites += count;
        if (kv === this.#kv) this.#writeProblem = `a write failed (is its disk full?): ${messageOf(error)}`;
        throw unavailable(this.problem ?? messageOf(error));
      }
    });
  }

  #interrupt(error: unknown): void {
    this.#session.end(error);
    this.#readProblem = messageOf(error);
    this.#kv = undefined;
  }

  async #run(session: Session): Promise<void> {
    const { fabric, replicas, mirrors, onLoad } = this.#options;
    const markerTTL = supportsMarkerTtl(fabric) ? MARKER_SECONDS * 1000 : undefined;
    const kv = await openBucket(fabric, BUCKET_NAME, {
      history: 1,
      replicas,
      markerTTL,
      bytesIfRequired: BUCKET_BYTES,
    });
    const { state, config } = (await kv.status()).streamInfo;
    session.throwIfEnded();
    this.#markersExpire = config.allow_msg_ttl === true;

    for (const mirror of mirrors) mirror.beginReload();
    await session.load(kv, state, (entry) => this.#apply(entry));
    for (const mirror of mirrors) mirror.endReload();
    this.#kv = kv;
    if (this.#loads > 0) this.#recovered();
    onLoad(this.#loads++ === 0);

    for (;;) {
      if (this.#writeProblem !== undefined) await this.#probe(kv);
      await sleep(CHECK_MS, undefined, { ref: false });
      session.throwIfEnded();
      session.checkProgress((await kv.status()).streamInfo.state.last_seq);
    }
  }

  async #probe(kv: KV): Promise<void> {
    const written = await kv.put(PROBE_KEY, PROBE, { timeout: WRITE_TIMEOUT_MS }).catch(() => undefined);
    if (written === undefined) return;
    this.#writeProblem = undefined;
    this.#recovered();
  }

  #recovered(): void {
    this.recoveredAt = nowSeconds();
    if (this.problem === undefined) this.#options.log.info('the store is available again');
  }

  #apply(entry: KvEntry): void {
    const { key } = entry;
    const mirror = this.#options.mirrors.find(({ keyPrefix }) => key.startsWith(keyPrefix));
    try {
      if (entry.operation === 'PUT') mirror?.put(key, entry.value, entry.revision);
      else mirror?.remove(key);
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      if (this.counters.unreadable++ === 0)
        this.#options.log.warn(`ignoring the stored key ${key}: ${error.message}`);
    }
  }
}

function unavailable(problem: string | undefined): Refusal {
  return new Refusal('store-unavailable', `the broker's store cannot keep it, as ${problem}`);
}

/** Markers that expire came with nats-server 2.11. An older broker keeps one for each key ever removed. */
function supportsMarkerTtl(fabric: Fabric): boolean {
  const [major = 0, minor = 0] = (fabric.nats.info?.version ?? '').split('.').map(Number);
  return major > 2 || (major === 2 && minor >= 11);
}
