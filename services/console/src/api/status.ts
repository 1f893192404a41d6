import { z } from 'zod';
import { countsByName, requestOf, timing } from './fields.ts';

export const HISTORY_STEP_SECONDS = 1;
export const HISTORY_SECONDS = 3600;

export const statusSchema = z.object({
  ready: z.boolean(),
  reasons: z.array(z.string()).describe('Why it is not ready'),
  degraded: z.boolean().describe('It is short of a replica, whose flows the other replicas carry'),
  degradedReasons: z.array(z.string()).describe('Which replicas are missing or not ready'),
  timing: timing.describe('How late the lab itself has delivered frames in the last 5 s'),
  services: z
    .array(
      z.object({
        name: z.string(),
        role: z.string(),
        pid: z.int(),
        ready: z.boolean(),
        reasons: z.array(z.string()).readonly(),
      }),
    )
    .readonly(),
  traffic: z
    .object({ offered: z.int(), delivered: z.int(), drops: countsByName, inFlight: z.int() })
    .describe('Packets since the console started'),
});

export const historyQuerySchema = requestOf({
  seconds: z.coerce.number().int().min(1).max(HISTORY_SECONDS).default(300).describe('How far back to go'),
});

const column = z.array(z.number().nullable());
const columns = z.record(z.string(), column);

export const historySchema = z
  .object({
    stepSeconds: z.number(),
    time: z.array(z.number()).describe('Unix seconds, oldest first. Every column is as long as this'),
    packetsPerSecond: columns.describe('Delivered, by plane'),
    bitsPerSecond: columns.describe('Delivered, by plane'),
    dropsPerSecond: columns.describe('By reason'),
    latencyMs: z.object({ p50: column, p90: column, p99: column }),
    overheadPercent: column.describe('The bytes that encapsulation adds, against those it carries'),
    bytesSummedPerSecond: columns.describe('By senderHost, senderNic, receiverNic and receiverHost'),
    mapCachePerSecond: columns.describe('By hit and miss'),
  })
  .describe('Null means that there was nothing to measure');

export type StatusReport = z.output<typeof statusSchema>;
export type HistoryReport = z.output<typeof historySchema>;
