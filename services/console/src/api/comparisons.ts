import { OUTCOMES } from '@underpass/analysis/compare';
import { z } from 'zod';
import { pageAnswerFields, pageFields } from './captures.ts';
import { countsByName, inAnyCase, requestOf } from './fields.ts';

const captureId = z.string({ error: 'must be the id of a capture' });

export const comparisonRequestSchema = requestOf({ sent: captureId, received: captureId });

const sideSchema = z.object({ id: z.string(), name: z.string().optional(), packets: z.int() });

const excuse = z
  .string()
  .optional()
  .describe('Why the received capture could not be expected to hold it. It is then no loss');

const groupSchema = z.object({
  outcome: z.enum(OUTCOMES),
  excuse,
  packets: z.int(),
  meaning: z.string(),
  examples: z.array(z.int()).readonly().describe('The indexes of the first few'),
  patterns: z
    .array(z.object({ packets: z.int(), first: z.int(), text: z.string(), hint: z.string().optional() }))
    .readonly()
    .describe('What they have in common'),
  flows: z.array(z.object({ name: z.string(), packets: z.int(), of: z.int() })).readonly(),
});

export const comparisonSchema = z.object({
  id: z.string(),
  sent: sideSchema,
  received: sideSchema,
  outcomes: countsByName.describe('The sent packets, as `underpass compare` judges them'),
  groups: z.array(groupSchema).readonly().describe('One for each outcome but intact'),
  verdict: z
    .enum(['clean', 'faulty', 'unknown'])
    .describe('Of the packets between the captures, and not of a tunnel'),
  hasTunnel: z.boolean(),
  lostBack: groupSchema
    .optional()
    .describe('Packets that went the other way and were lost. Their indexes are in the received capture'),
  reordering: z
    .object({ packets: z.int(), worst: z.object({ sent: z.int(), received: z.int(), seconds: z.number() }) })
    .optional(),
  changes: z
    .array(z.object({ packets: z.int(), first: z.int(), text: z.string() }))
    .describe('The commonest first'),
  unmatched: z.int().describe('Received packets that match none of those sent'),
  unexplained: z.int().describe('Those of them that are neither lost on the way back nor excused'),
  lag: z
    .number()
    .optional()
    .describe("Seconds: the delay, plus the difference between the two captures' clocks"),
  caveats: z.array(z.string()).readonly(),
  peakMegabytes: z.number().describe('The memory that its own process took'),
  expiresAt: z.iso.datetime().optional().describe('When it goes, at the latest'),
});

export const comparisonBriefSchema = comparisonSchema
  .pick({
    id: true,
    sent: true,
    received: true,
    outcomes: true,
    groups: true,
    lostBack: true,
    expiresAt: true,
  })
  .extend({ finishedAt: z.iso.datetime() });

export const comparisonListSchema = z.object({
  comparisons: z.array(comparisonBriefSchema).describe('The finished ones, newest first'),
});

export const fateQuerySchema = requestOf({ outcome: inAnyCase(OUTCOMES).optional(), ...pageFields });

export const fateListSchema = z.object({
  ...pageAnswerFields,
  packets: z.array(
    z.object({
      index: z.int().describe('In the sent capture'),
      outcome: z.enum(OUTCOMES),
      excuse,
      matches: z.array(z.int()).describe('The received packets that hold it, or a part of it'),
      changes: z.array(z.looseObject({ kind: z.string(), text: z.string() })),
    }),
  ),
});

export type ComparisonBrief = z.output<typeof comparisonBriefSchema>;
export type ComparisonReport = z.output<typeof comparisonSchema>;
export type FateQuery = z.output<typeof fateQuerySchema>;
export type FateList = z.output<typeof fateListSchema>;
