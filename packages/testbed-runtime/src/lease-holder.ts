import type { KV } from '@nats-io/kv';
import {
  type Fabric,
  isNobodyThere,
  type Lease,
  PARTITION_COUNT,
  subjectOf,
  untilDrained,
} from '@underpass/fabric';
import { type Log, messageOf } from '@underpass/service-kit';
import { StoreRefusal } from './bucket.ts';
import type { LeaseStore } from './lease-store.ts';

const HEARTBEAT_MS = 500;
/** After this many missed heartbeats, a replica asks the broker whether its peer is still connected. */
const BEATS_UNTIL_SUSPECT = 2;
/** After this many, it revokes the lease even of a peer that is connected, and so is frozen. */
const BEATS_UNTIL_REVOKED = 6;
/** This leaves time for the rest of a shutdown, which has 8 s. */
const LONGEST_DRAIN_MS = 6000;

type Claim = Pick<Lease, 'id' | 'role' | 'index' | 'sites'>;

const isOpen = ({ until }: Lease): boolean => until === undefined;
const presenceSubject = (id: string): string => subjectOf('replicas', 'present', id);

function sharesSite({ sites: ours }: Claim, { sites: theirs }: Claim): boolean {
  return !ours || !theirs || ours.some((site) => theirs.includes(site));
}

function revoke(leases: readonly Lease[], ids: readonly string[], until: number): Lease[] {
  return leases.map((lease) =>
    isOpen(lease) && ids.includes(lease.id) ? { ...lease, until, revoked: true } : lease,
  );
}

/**
 * Holds the lease of an encapsulator, NIC or decapsulator, and revokes those of its peers that fail. Replicas
 * renew their leases by heartbeats. Each measures a peer's silence in its own heartbeats that have come back
 * from the broker, so neither its own stall nor the broker's makes it blame the peer.
 */
export class LeaseHolder {
  #claim: Claim;
  #state: 'starting' | 'serving' | 'leaving' = 'starting';
  readonly #fabric: Fabric;
  readonly #store: LeaseStore;
  readonly #log: Log;
  readonly #heartbeats: string;
  readonly #missedBeats = new Map<string, number>();
  #timer: NodeJS.Timeout | undefined;
  #lastBeat = '';
  #isMending = false;

  constructor(fabric: Fabric, store: LeaseStore, log: Log, claim: Claim) {
    this.#fabric = fabric;
    this.#store = store;
    this.#log = log;
    this.#claim = claim;
    this.#heartbeats = subjectOf('replicas', 'heartbeat', claim.role);
    fabric.nats.subscribe(presenceSubject(claim.id), {
      callback: (error, question) => void (error || fabric.guard(() => question.respond())),
    });
    fabric.subscribe(this.#heartbeats, (bytes) => this.#hear(Buffer.from(bytes).toString()));
    fabric.onConnectionChange((connected) => connected && this.#beat());
  }

  /** No other replica of its sites has it. It is the one that was asked for, if that was free. */
  get index(): number {
    return this.#claim.index;
  }

  get #hasPeers(): boolean {
    return this.#peers().length > 0;
  }

  /** Takes a free index, and revokes the leases of processes that have ended. It gets no packets yet. */
  async reserve(): Promise<void> {
    const wanted = this.#claim;
    await this.#store.change(async (leases, generation) => {
      const others = leases.filter(({ id, role }) => role === wanted.role && id !== wanted.id);
      const gone = await this.#whichHaveEnded(others.map(({ id }) => id));
      const taken = others.filter((other) => !gone.includes(other.id) && sharesSite(wanted, other));
      const index = [wanted.index, ...new Array(PARTITION_COUNT).keys()].find((each) =>
        taken.every((other) => other.index !== each),
      );
      if (index === undefined)
        throw new StoreRefusal(`the ${wanted.role} has ${PARTITION_COUNT} replicas, which is the limit`);
      this.#claim = { ...wanted, index };
      return [...revoke(leases, gone, generation).filter(({ id }) => id !== wanted.id), this.#claim];
    });
  }

  /** Takes a share of the flows. `rejoin` must catch up with the topology, and then call `sync`. */
  async serve(rejoin: () => Promise<void>): Promise<void> {
    this.#state = 'serving';
    this.#timer ??= setInterval(() => {
      this.#beat();
      if (!this.#holds(this.#store.table.leases)) this.#mend(rejoin);
    }, HEARTBEAT_MS).unref();
    await this.sync();
  }

  /** Writes the lease again if it was revoked, or if the store has lost it. */
  sync(settings?: KV): Promise<void> {
    return this.#store.change((leases, since) => {
      if (this.#state !== 'serving' || this.#holds(leases)) return undefined;
      const rest = leases.filter((lease) => lease.id !== this.#claim.id || !isOpen(lease));
      return [...rest, { ...this.#claim, since }];
    }, settings);
  }

  /** Hands its flows to its peers, and resolves when the last packet that was sent to it has been dealt with. */
  async leave(): Promise<void> {
    const deadlineMs = performance.now() + LONGEST_DRAIN_MS;
    this.#state = 'leaving';
    try {
      if (!this.#hasPeers || !this.#fabric.connected) return;
      await this.#store.change((leases, until) =>
        leases.map((lease) => (lease.id === this.#claim.id && isOpen(lease) ? { ...lease, until } : lease)),
      );
      await untilDrained(this.#fabric, this.#store.table.generation, deadlineMs);
    } finally {
      clearInterval(this.#timer);
    }
  }

  #holds(leases: readonly Lease[]): boolean {
    return leases.some((lease) => lease.id === this.#claim.id && isOpen(lease) && lease.since !== undefined);
  }

  /** One that is still starting has no flows to take over, and sends no heartbeats. */
  #peers(): Lease[] {
    const { id, role } = this.#claim;
    return this.#store.table.leases.filter(
      (lease) => lease.role === role && lease.id !== id && isOpen(lease) && lease.since !== undefined,
    );
  }

  /** A replica that is alone needs no heartbeat, as nobody could take its flows. */
  #beat(): void {
    if (!this.#hasPeers || !this.#fabric.connected) return;
    this.#lastBeat = `${this.#claim.id} ${performance.now()}`;
    this.#fabric.publish(this.#heartbeats, Buffer.from(this.#lastBeat));
  }

  #hear(heartbeat: string): void {
    const [sender = ''] = heartbeat.split(' ');
    this.#missedBeats.delete(sender);
    // A broker that has stalled hands back several heartbeats at once, and they must count as one.
    if (heartbeat === this.#lastBeat && this.#state === 'serving') this.#checkPeers();
  }

  #checkPeers(): void {
    const missed = this.#peers().map(({ id }) => [id, (this.#missedBeats.get(id) ?? 0) + 1] as const);
    this.#missedBeats.clear();
    for (const [id, beats] of missed) this.#missedBeats.set(id, beats);
    const silentFor = (least: number): string[] =>
      [...this.#missedBeats].flatMap(([id, beats]) => (beats > least ? id : []));
    if (silentFor(BEATS_UNTIL_SUSPECT).length === 0) return;
    this.#mend(async () => {
      const frozen = silentFor(BEATS_UNTIL_REVOKED);
      const failed = frozen.length > 0 ? frozen : await this.#whichHaveEnded(silentFor(BEATS_UNTIL_SUSPECT));
      if (failed.length === 0) return;
      await this.#store.change((leases, generation) =>
        leases.some((lease) => isOpen(lease) && failed.includes(lease.id))
          ? revoke(leases, failed, generation)
          : undefined,
      );
    });
  }

  /** Runs one repair at a time. If it fails, as it does while the store has no leader, the next heartbeat retries. */
  #mend(repair: () => Promise<void>): void {
    if (this.#isMending || this.#state !== 'serving') return;
    this.#isMending = true;
    repair()
      .catch((error) => this.#log.debug(`cannot change the leases: ${messageOf(error)}`))
      .finally(() => {
        this.#isMending = false;
      });
  }

  /** A frozen process is still connected, so the request to it only times out. */
  async #whichHaveEnded(ids: readonly string[]): Promise<string[]> {
    const asking = ids.map((id) =>
      this.#fabric.nats.request(presenceSubject(id), undefined, { timeout: HEARTBEAT_MS / 2 }).then(
        () => [],
        (error) => (isNobodyThere(error) ? [id] : []),
      ),
    );
    return (await Promise.all(asking)).flat();
  }
}
