import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { KV, KvEntry } from '@nats-io/kv';
import { messageOf, Problem } from '@underpass/service-kit';
import { Topology } from '@underpass/topology';
import { isConflict } from './bucket.ts';
import { decode, encode, type Revision, revisionSchema } from './messages.ts';

const TOPOLOGY_KEY = 'topology';
const WRITE_ATTEMPTS = 5;

/** The change counts as in force once the promise, if there is one, has resolved. */
export type ChangeHook = (next: Topology, previous: Topology) => unknown;

/** Changes belong to one topology file and one run of `up`: a new file or run starts from the file. */
export function originOf(topology: Topology, run: string): string {
  return createHash('sha256')
    .update(JSON.stringify([run, topology.revealDocument()]))
    .digest('hex');
}

function revisionIn(entry: KvEntry | null): Revision | undefined {
  return entry?.operation === 'PUT' ? decode(revisionSchema, entry.value) : undefined;
}

/** The topology as patched so far. The broker's store holds the newest revision for services that start later. */
export class LiveTopology {
  readonly #origin: string;
  readonly #openSettings: () => Promise<KV>;
  readonly #hooks: ChangeHook[] = [];
  #current: Topology;
  #sequence = 0;
  #applied: Promise<void> = Promise.resolve();

  constructor(initial: Topology, origin: string, openSettings: () => Promise<KV>) {
    this.#current = initial;
    this.#origin = origin;
    this.#openSettings = openSettings;
  }

  get current(): Topology {
    return this.#current;
  }

  /** Hooks run one change at a time, with `current` already the new topology. */
  onChange(hook: ChangeHook): void {
    this.#hooks.push(hook);
  }

  /** Resolves once this revision or a newer one is in force here. */
  apply(revision: Revision): Promise<void> {
    const applying = this.#applied.then(async () => {
      if (revision.origin !== this.#origin || !this.#isNews(revision)) return;
      const previous = this.#current;
      this.#current = new Topology(revision.document);
      this.#sequence = revision.sequence;
      for (const hook of this.#hooks) await hook(this.#current, previous);
    });
    this.#applied = applying.catch(() => undefined);
    return applying;
  }

  /**
   * For a process that is starting: changes made to another file must not come back with that file. Any
   * process that still runs with them stores them again. Gives whether there were any.
   */
  async discardForeign(settings: KV): Promise<boolean> {
    const entry = await settings.get(TOPOLOGY_KEY);
    if ((revisionIn(entry)?.origin ?? this.#origin) === this.#origin) return false;
    // It fails if another process was quicker, or the disk is full. Neither is a reason not to start.
    await settings.delete(TOPOLOGY_KEY, { previousSeq: entry?.revision }).catch(() => undefined);
    return true;
  }

  /** Catches up with the store or, if that is behind, brings it up to date. Gives whether it wrote. */
  async sync(settings: KV): Promise<boolean> {
    const entry = await settings.get(TOPOLOGY_KEY);
    const stored = revisionIn(entry);
    if (stored) await this.apply(stored);
    const sequence = this.#sequence;
    if ((stored && stored.origin !== this.#origin) || sequence <= (stored?.sequence ?? 0)) return false;
    const revision = { origin: this.#origin, sequence, document: this.#current.revealDocument() };
    await settings.put(TOPOLOGY_KEY, encode(revision), { previousSeq: entry?.revision ?? 0 });
    return true;
  }

  /** Stores what `edit` makes of the newest topology. If another console wrote first, it edits again. */
  async store(edit: (topology: Topology) => Topology): Promise<Revision> {
    for (let attempt = 1; ; attempt++) {
      const settings = await this.#openSettings().catch(storeUnavailable);
      const entry = await settings.get(TOPOLOGY_KEY).catch(storeUnavailable);
      const stored = revisionIn(entry);
      const newer = stored?.origin === this.#origin && stored.sequence > this.#sequence ? stored : undefined;
      const revision = {
        origin: this.#origin,
        sequence: (newer?.sequence ?? this.#sequence) + 1,
        document: edit(newer ? new Topology(newer.document) : this.#current).revealDocument(),
      };
      try {
        await settings.put(TOPOLOGY_KEY, encode(revision), { previousSeq: entry?.revision ?? 0 });
        return revision;
      } catch (error) {
        if (attempt === WRITE_ATTEMPTS || !isConflict(error)) storeUnavailable(error);
      }
    }
  }

  /** Two revisions can share a number if the store was lost between them. The later to arrive stands. */
  #isNews({ sequence, document }: Revision): boolean {
    if (sequence !== this.#sequence) return sequence > this.#sequence;
    return !isDeepStrictEqual(document, this.#current.revealDocument());
  }
}

function storeUnavailable(error: unknown): never {
  throw new Problem(503, `the broker's store did not confirm the change: ${messageOf(error)}`);
}
