import { withPort } from '@underpass/analysis/ports';
import { TUNNEL_NAMES } from '@underpass/inspect';
import { Problem } from '@underpass/service-kit';
import type { FastifyRequest } from 'fastify';
import type { z } from 'zod';
import {
  type CaptureBrief,
  captureBriefSchema,
  capturedPacketSchema,
  captureListSchema,
  captureSchema,
  decapQuerySchema,
  deletionQuerySchema,
  packetListSchema,
  packetParameters,
  packetQuerySchema,
  type UploadQuery,
  uploadQuerySchema,
} from '../api/captures.ts';
import { diagnosisQuerySchema, diagnosisSchema } from '../api/diagnosis.ts';
import { idParameters, problems } from '../api/fields.ts';
import type { Section, Stored } from '../storage/shelf.ts';
import type { Stores } from '../stores.ts';
import { Capture, type CaptureLabel } from '../workbench/captures/capture.ts';
import { listPackets, readPacket } from '../workbench/captures/packets.ts';
import { decapsulated, fixed } from '../workbench/captures/rewrites.ts';
import { requireMatchable } from '../workbench/stored-comparison.ts';
import { type Api, pcapResponse } from './api.ts';
import { addUploadRoutes, type Downloads, derivedName, uploadSchema, withUpload } from './files.ts';

const tags = ['captures'];

/** So that `?verdict=&limit=` asks for no filter and the usual limit. */
export async function omitEmptyValues(request: FastifyRequest): Promise<void> {
  request.query = Object.fromEntries(Object.entries(request.query ?? {}).filter(([, value]) => value !== ''));
}

function labelOf({ name, as, port = [] }: UploadQuery): CaptureLabel {
  const namings = [port]
    .flat()
    .flatMap((text) => text.split(','))
    .filter((text) => text.trim() !== '');
  try {
    const ports = namings.reduce((named, text) => withPort(text, named), new Map<number, string>());
    if ([...ports.values()].every((tunnel) => TUNNEL_NAMES.includes(tunnel)))
      return { name, as, port: ports };
    throw new RangeError(`the tunnels are ${TUNNEL_NAMES.join(', ')}`);
  } catch (error) {
    throw error instanceof RangeError ? new Problem(400, `port: ${error.message}`, { field: 'port' }) : error;
  }
}

export function addListingRoutes(api: Api, owner: 'captures' | 'replays', stores: Stores): void {
  api.get(
    `/v1/${owner}/:id/packets`,
    {
      schema: {
        summary: 'List its packets, a page at a time',
        tags: [owner],
        params: idParameters,
        querystring: packetQuerySchema,
        response: { 200: packetListSchema, ...problems },
      },
      preValidation: omitEmptyValues,
    },
    ({ params, query }) => listPackets(stores.listing(params.id), query),
  );
  api.get(
    `/v1/${owner}/:id/packets/:index`,
    {
      schema: {
        summary: "Read a packet's bytes, layers and checksums",
        tags: [owner],
        params: packetParameters,
        response: { 200: capturedPacketSchema, ...problems },
      },
    },
    ({ params }) => readPacket(stores.listing(params.id), params.index),
  );
}

/** The routes that delete a stored thing, and that undo this. Both answer with `describe`. */
export function addDeletionRoutes<Item extends Stored>(
  api: Api,
  owner: 'captures' | 'comparisons' | 'replays',
  section: Section<Item>,
  answer: { readonly schema: z.ZodType; describe(item: Item): object },
): void {
  const common = {
    tags: owner === 'replays' ? [owner] : tags,
    params: idParameters,
    response: { 200: answer.schema, ...problems },
  };
  api.delete(
    `/v1/${owner}/:id`,
    { schema: { summary: 'Delete it, and free its files', querystring: deletionQuerySchema, ...common } },
    ({ params, query }) => answer.describe(section.delete(params.id, query.undoable)),
  );
  api.post(
    `/v1/${owner}/:id/restore`,
    { schema: { summary: 'Undo a deletion that was made with `undoable`', ...common } },
    ({ params }) => answer.describe(section.restore(params.id)),
  );
}

export async function addCaptureRoutes(api: Api, stores: Stores, downloads: Downloads): Promise<void> {
  const { captures, shelf } = stores;
  const brief = (capture: Capture): CaptureBrief => ({
    ...capture.brief(),
    expiresAt: shelf.expiryOf(capture),
  });

  await addUploadRoutes(api, (scope) =>
    scope.post(
      '/v1/captures',
      {
        schema: {
          summary: 'Judge the checksums of a capture file, and keep it',
          ...uploadSchema,
          tags,
          querystring: uploadQuerySchema,
          response: { 200: captureSchema, ...problems },
        },
      },
      ({ query, raw }) =>
        withUpload(raw, async (reader) => {
          const create = (): Capture => new Capture(() => shelf.newFile(), labelOf(query));
          return stores.captureReport(await captures.add(create, (capture) => capture.readAll(reader)));
        }),
    ),
  );
  api.get(
    '/v1/captures',
    {
      schema: {
        summary: 'List the stored captures',
        tags,
        response: { 200: captureListSchema, ...problems },
      },
    },
    () => ({ captures: captures.list().map(brief) }),
  );

  const one = { tags, params: idParameters };
  api.get(
    '/v1/captures/:id',
    {
      schema: {
        summary: 'Read what `underpass check` finds in it',
        ...one,
        response: { 200: captureSchema, ...problems },
      },
    },
    ({ params }) => {
      const { capture, outcomes } = stores.listing(params.id);
      return {
        ...stores.captureReport(capture),
        outcomes: outcomes && stores.replays.get(params.id).outcomeCounts(),
      };
    },
  );
  api.get(
    '/v1/captures/:id/diagnosis',
    {
      schema: {
        summary: 'Say whether its tunnels work, and if not, why',
        ...one,
        querystring: diagnosisQuerySchema,
        response: { 200: diagnosisSchema, ...problems },
      },
    },
    ({ params, query }) => {
      const { capture } = stores.listing(params.id);
      if (query.with === undefined) return stores.diagnoses.of([capture]);
      const other = stores.listing(query.with, 'with').capture;
      requireMatchable(capture, 'id');
      requireMatchable(other, 'with');
      return stores.diagnoses.of([capture, other]);
    },
  );
  addDeletionRoutes(api, 'captures', captures, { schema: captureBriefSchema, describe: brief });
  addListingRoutes(api, 'captures', stores);

  const file = { ...one, response: { 200: pcapResponse, ...problems } };
  api.get(
    '/v1/captures/:id/fixed.pcapng',
    { schema: { summary: 'Download it with its partial checksums completed', ...file } },
    ({ params }, reply) => {
      const { capture } = stores.listing(params.id);
      return downloads.send(reply, derivedName(capture.label.name, 'fixed.pcapng'), fixed(capture));
    },
  );
  api.get(
    '/v1/captures/:id/decapsulated.pcapng',
    { schema: { summary: 'Download it without its tunnels', ...file, querystring: decapQuerySchema } },
    ({ params, query }, reply) => {
      const { capture } = stores.listing(params.id);
      const name = derivedName(capture.label.name, query.all ? 'stripped.pcapng' : 'decapsulated.pcapng');
      return downloads.send(reply, name, decapsulated(capture, query.all));
    },
  );
}
