import type { KV } from '@nats-io/kv';
import { type Fabric, type Lease, type LeaseTable, STAGE_ROLES, subjectOf } from '@underpass/fabric';
import { z } from 'zod';
import { isConflict } from './bucket.ts';
import { decode, encode } from './messages.ts';

const KEY = 'leases';
/** Whoever has changed the stored table sends it here, so that nobody has to poll. */
const CHANGED_SUBJECT = subjectOf('replicas', 'leases');
/** A lease that has ended is kept for this many generations, for the batches that were routed by it. */
const GENERATIONS_KEPT = 128;

const leaseSchema = z.object({
  id: z.string(),
  role: z.enum(STAGE_ROLES),
  index: z.int(),
  sites: z.array(z.string()).optional(),
  since: z.int().optional(),
  until: z.int().optional(),
  revoked: z.boolean().optional(),
});
const tableSchema = z.object({ generation: z.int(), leases: z.array(leaseSchema) });

/** Returns the leases of the next generation, or undefined to leave them as they are. */
type Edit = (
  leases: readonly Lease[],
  generation: number,
) => Promise<Lease[] | undefined> | Lease[] | undefined;

/**
 * The table of leases. It is one key of the broker's store, which is changed only by compare-and-set, so all
 * processes see the same series of generations. Each keeps its fabric's routes in step with it.
 */
export class LeaseStore {
  table: LeaseTable = { generation: 0, leases: [] };
  readonly #fabric: Fabric;
  readonly #open: () => Promise<KV>;

  constructor(fabric: Fabric, open: () => Promise<KV>) {
    this.#fabric = fabric;
    this.#open = open;
    fabric.subscribe(CHANGED_SUBJECT, (bytes) => {
      const table = decode(tableSchema, bytes);
      if (table.generation > this.table.generation) this.#adopt(table);
      // Either the news was overtaken, or the store has been lost and counts from 1 again.
      else if (table.generation < this.table.generation) this.change(() => undefined).catch(() => undefined);
    });
  }

  /** Reads the stored table, and stores what `edit` makes of it. `edit` runs again if another process wrote first. */
  async change(edit: Edit, opened?: KV): Promise<void> {
    const settings = opened ?? (await this.#open());
    for (;;) {
      const before = this.table;
      const entry = await settings.get(KEY);
      const stored = entry?.operation === 'PUT' ? decode(tableSchema, entry.value) : undefined;
      // News that came during the read may be newer than what was read.
      if (stored && (this.table === before || stored.generation > this.table.generation)) this.#adopt(stored);

      const generation = Math.max(stored?.generation ?? 0, this.table.generation) + 1;
      const edited = await edit(stored?.leases ?? [], generation);
      if (edited === undefined) return;
      const table = {
        generation,
        leases: edited.filter(({ until = generation }) => generation - until < GENERATIONS_KEPT),
      };
      try {
        await settings.put(KEY, encode(table), { previousSeq: entry?.revision ?? 0 });
      } catch (error) {
        if (isConflict(error)) continue;
        throw error;
      }
      if (generation > this.table.generation) this.#adopt(table);
      this.#fabric.publish(CHANGED_SUBJECT, encode(table));
      return;
    }
  }

  #adopt(table: LeaseTable): void {
    this.table = table;
    this.#fabric.routes.update(table);
  }
}
