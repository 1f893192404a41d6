import { z } from 'zod';
import { countsByName, planeChoice, planeName, requestOf, siteName } from './fields.ts';

export const replayQuerySchema = requestOf({
  from: siteName,
  to: siteName.optional().describe('Sends every packet to this site whatever its addresses'),
  plane: planeChoice.optional(),
});

const resultSchema = z.object({
  url: z.string(),
  packets: z.int(),
  complete: z.boolean().describe('False if a storage limit or a full disk cut it short'),
});

export const replaySchema = z.object({
  id: z.string(),
  name: z.string().optional().describe('Of the stored capture that it sent'),
  state: z.enum(['running', 'finished']),
  from: z.string(),
  to: z.string().optional(),
  plane: planeName.optional().describe('The plane that was forced'),
  read: z.int().describe('Records. Once finished, delivered, dropped and skipped add up to this'),
  delivered: z.int(),
  dropped: countsByName.describe('By reason'),
  skipped: countsByName.describe('Records that were never sent, by reason'),
  planes: countsByName.describe('Delivered records, by plane'),
  verdicts: countsByName
    .optional()
    .describe('The records that were read, as `underpass check` judges them. Absent if they are not listed'),
  arrivedVerdicts: countsByName
    .optional()
    .describe('The same for the packets that arrived, once `POST /v1/replays/{id}/check` has judged them'),
  warnings: z.array(z.string()),
  startedAt: z.iso.datetime(),
  seconds: z.number(),
  expiresAt: z.iso.datetime().optional().describe('When the results go, at the latest'),
  results: z.object({ wire: resultSchema, delivered: resultSchema }),
});

export const replayListSchema = z.object({ replays: z.array(replaySchema).describe('Newest first') });

export type ReplayQuery = z.output<typeof replayQuerySchema>;
export type ReplayReport = z.output<typeof replaySchema>;
