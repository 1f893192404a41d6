// Lists registrations for the console: a request on the broker, with JSON both ways.

import { setImmediate as yieldToEvents } from 'node:timers/promises';
import { subjectOf } from '@underpass/fabric';
import type { ServiceContext } from '@underpass/testbed-runtime';
import { z } from 'zod';
import { type RecordView, viewRecord } from './record-view.ts';
import { decodeRegistration, NEVER } from './registration/format.ts';
import type { RegistrationTable } from './registration/table.ts';
import type { SiteDirectory } from './sites.ts';
import type { Slot } from './store/slab.ts';

const MOST_PER_PAGE = 1000;
const MOST_PAGE_BYTES = 512 * 1024;
/** A filter over a large table pauses this often, so that lookups go on meanwhile. */
const ENTRIES_PER_TURN = 5000;

const querySchema = z.strictObject({
  site: z.string().optional(),
  instance: z.int().min(0).optional(),
  offset: z.int().min(0).default(0),
  limit: z.int().min(1).max(MOST_PER_PAGE).default(MOST_PER_PAGE),
});

export interface Page {
  readonly total: number;
  /** The offset of the next page, if there is one. */
  readonly next: number | undefined;
  readonly mappings: readonly ListedMapping[];
}

interface ListedMapping extends RecordView {
  readonly site: string | undefined;
  readonly proxyReply: boolean;
  /** In ISO 8601; null if it does not. */
  readonly expiresAt: string | null;
}

type Query = z.output<typeof querySchema>;

export async function listRegistrations(
  sites: SiteDirectory,
  table: RegistrationTable,
  asked: unknown = {},
): Promise<Page> {
  const query = querySchema.parse(asked);
  return pageOf(await matching(table, sites, query), table, sites, query);
}

export function serveListing(
  { fabric, onClose }: ServiceContext,
  sites: SiteDirectory,
  table: RegistrationTable,
): void {
  const answer = async (body: string): Promise<object> =>
    listRegistrations(sites, table, JSON.parse(body || '{}'));
  const subscription = fabric.nats.subscribe(subjectOf('map-server', 'mappings'), {
    queue: 'map-servers',
    callback: (error, message) => {
      if (error) return;
      void answer(message.string())
        .catch((cause: unknown) => ({
          error: cause instanceof z.ZodError ? z.prettifyError(cause) : String(cause),
        }))
        .then((page) => fabric.guard(() => message.respond(JSON.stringify(page))));
    },
  });
  onClose(() => subscription.unsubscribe());
}

async function matching(
  table: RegistrationTable,
  sites: SiteDirectory,
  { site, instance }: Query,
): Promise<Slot[]> {
  const slots = [...table.served.values()];
  if (site === undefined && instance === undefined) return slots;
  const found: Slot[] = [];
  for (const [index, slot] of slots.entries()) {
    if (index > 0 && index % ENTRIES_PER_TURN === 0) await yieldToEvents();
    if (hasGone(table, slot)) continue;
    const { eid } = table.recordAt(slot);
    const isInInstance = instance === undefined || eid.instance === instance;
    if (isInInstance && (site === undefined || sites.ownerOf(eid)?.name === site)) found.push(slot);
  }
  return found;
}

/** The table goes on changing while it is listed. */
function hasGone(table: RegistrationTable, slot: Slot): boolean {
  return table.valueAt(slot).length === 0;
}

function pageOf(
  slots: readonly Slot[],
  table: RegistrationTable,
  sites: SiteDirectory,
  { offset, limit }: Query,
): Page {
  const mappings: ListedMapping[] = [];
  let bytes = 0;
  let next = offset;
  for (; next < Math.min(slots.length, offset + limit); next++) {
    const slot = slots[next];
    if (slot === undefined || hasGone(table, slot)) continue;
    const { record, proxyReply, expiresAt } = decodeRegistration(table.valueAt(slot));
    const mapping = {
      site: sites.ownerOf(record.eid)?.name,
      ...viewRecord(sites.declare(record)),
      proxyReply,
      expiresAt: expiresAt === NEVER ? null : new Date(expiresAt * 1000).toISOString(),
    };
    bytes += Buffer.byteLength(JSON.stringify(mapping));
    if (bytes > MOST_PAGE_BYTES) break;
    mappings.push(mapping);
  }
  return { total: slots.length, next: next < slots.length ? next : undefined, mappings };
}
