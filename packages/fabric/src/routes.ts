// Which replica takes which flows. A sender addresses each message to exactly one process, so no packet can be
// handled twice, whatever the replicas believe about each other.

export const STAGE_ROLES = ['encapsulator', 'nic', 'decapsulator'] as const;
export type StageRole = (typeof STAGE_ROLES)[number];

/** Divides evenly among 1 to 6 replicas, and among 10, 12, 15, 20, 30 and 60. */
export const PARTITION_COUNT = 60;

/** In an envelope, stands for whichever generation is the newest. */
export const LATEST = 0;

/** One process's right to a share of its role's flows. */
export interface Lease {
  /** The process, whose address on the broker this is. */
  readonly id: string;
  readonly role: StageRole;
  /** Its place among the replicas of its role, counted from 0. */
  readonly index: number;
  /** Absent if it serves every site. */
  readonly sites?: readonly string[] | undefined;
  /** The first generation in which it takes packets. Absent while the process is starting. */
  readonly since?: number | undefined;
  /** The first generation in which it no longer does. */
  readonly until?: number | undefined;
  /** Another replica ended it, because its holder had died or stopped answering. */
  readonly revoked?: boolean | undefined;
}

/** Each change of the leases starts a new generation. Leases that have ended stay listed for a while. */
export interface LeaseTable {
  readonly generation: number;
  readonly leases: readonly Lease[];
}

export function isInForce({ since = Infinity, until = Infinity }: Lease, generation: number): boolean {
  return since <= generation && generation < until;
}

/**
 * A batch names the generation in which the console sent it, and every hop routes it by that generation. The
 * console can therefore move a flow to other replicas on all hops at once, and keep its order.
 */
export class Routes {
  generation = LATEST;
  /** Each further partition makes batches smaller, so this is the fewest that all replicas can share evenly. */
  partitions = 1;
  /** The newest generation that began with a revocation. Older batches may be stuck in the replica that failed. */
  revokedIn = 0;
  #leases: readonly Lease[] = [];
  /** The sites that some replica is confined to. All other sites have the same replicas. */
  #namedSites = new Set<string>();
  readonly #cache = new Map<string, readonly string[]>();

  update({ generation, leases }: LeaseTable): void {
    this.generation = generation;
    this.#leases = leases.toSorted((a, b) => a.index - b.index);
    this.#namedSites = new Set(leases.flatMap(({ sites = [] }) => sites));
    this.revokedIn = Math.max(0, ...leases.map(({ revoked, until = 0 }) => (revoked ? until : 0)));
    this.#cache.clear();
    const counts = STAGE_ROLES.flatMap((role) =>
      ['', ...this.#namedSites].map((site) => this.replicas(role, site).length || 1),
    );
    this.partitions = counts.reduce(commonMultiple, 1);
  }

  /** The ids of the processes that serve the site. */
  replicas(role: StageRole, site: string, generation = LATEST): readonly string[] {
    const at = generation === LATEST ? this.generation : Math.min(generation, this.generation);
    const key = `${role} ${at} ${this.#namedSites.has(site) ? site : ''}`;
    const known = this.#cache.get(key);
    if (known) return known;
    const ids = this.#leases
      .filter((lease) => lease.role === role && isInForce(lease, at) && (lease.sites?.includes(site) ?? true))
      .map(({ id }) => id);
    this.#cache.set(key, ids);
    return ids;
  }

  /** Undefined if no process serves the site. */
  replicaFor(role: StageRole, site: string, partition: number, generation = LATEST): string | undefined {
    const then = this.replicas(role, site, generation);
    const ids = then.length > 0 ? then : this.replicas(role, site);
    return ids.length > 0 ? ids[partition % ids.length] : undefined;
  }
}

function commonMultiple(partitions: number, replicas: number): number {
  let multiple = partitions;
  while (multiple % replicas !== 0 && multiple < PARTITION_COUNT) multiple += partitions;
  return Math.min(multiple, PARTITION_COUNT);
}
