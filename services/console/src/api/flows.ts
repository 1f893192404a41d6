import { z } from 'zod';
import {
  countsByName,
  family,
  inAnyCase,
  notices,
  planeChoice,
  planeName,
  requestOf,
  siteName,
  timing,
} from './fields.ts';

const MOST_STREAMS = 1_000_000;
const LONGEST_DURATION_SECONDS = 7 * 24 * 3600;

const payloadSize = z.int().min(0).max(0xffff);
const weightedSize = z.strictObject({ size: payloadSize, weight: z.int().min(1).max(1000) });

const sizesSchema = z.union(
  [
    payloadSize,
    z.literal('imix'),
    z
      .array(z.union([payloadSize, weightedSize]))
      .min(1)
      .max(64),
  ],
  { error: 'must be a payload size, "imix", or a list of up to 64 sizes or { size, weight } pairs' },
);

const rateSchema = z.union([z.number().positive().max(1e9), z.literal('max')], {
  error: 'must be a positive number of packets a second, up to 1e9, or "max"',
});

export const flowRequestSchema = requestOf({
  from: siteName,
  to: siteName,
  plane: planeChoice.optional(),
  protocol: inAnyCase(['udp', 'tcp']).prefault('udp'),
  family: family.optional().describe('4, unless the two sites have only IPv6 in common'),
  rate: rateSchema.default(1000).describe('Packets a second; "max" is as many as the testbed takes'),
  sizes: sizesSchema.default(512).describe('Payload bytes. "imix" is IP packets of 40, 576 and 1500, 7:4:1'),
  flows: z.int().min(1).max(MOST_STREAMS).default(1).describe('How many pairs of ports take turns'),
  duration: z
    .number()
    .positive()
    .max(LONGEST_DURATION_SECONDS)
    .default(10)
    .meta({ unit: 'seconds', description: 'Seconds' }),
  packets: z.int().min(1).optional().describe('Stops sooner, once this many are offered'),
  routed: z.boolean().default(false).describe('Finds the site by looking up the destination address'),
}).meta({ examples: [{ from: 'west', to: 'east', rate: 5000, sizes: 'imix', flows: 16, duration: 30 }] });

const latencySchema = z
  .object({ p50: z.number(), p90: z.number(), p99: z.number(), max: z.number() })
  .describe('Milliseconds from the console back to the console; 0 until a packet is delivered');

export const flowSchema = z.object({
  id: z.string(),
  state: z.enum(['running', 'finished', 'stopped']),
  from: z.string(),
  to: z.string(),
  plane: planeName.optional().describe('The plane that was forced'),
  protocol: z.enum(['udp', 'tcp']),
  family,
  rate: rateSchema,
  sizes: sizesSchema,
  flows: z.int(),
  duration: z.number(),
  packets: z.int().optional(),
  routed: z.boolean(),
  startedAt: z.iso.datetime(),
  seconds: z.number().describe('How long it has run'),
  offered: z.int().describe('Always delivered + the sum of drops + inFlight'),
  delivered: z.int(),
  drops: countsByName.describe('By reason'),
  inFlight: z.int().describe('0 once it is no longer running'),
  deliveredBytes: z.int(),
  planes: countsByName.describe('Delivered packets, by plane'),
  latency: latencySchema,
  corrupt: z.int().describe('Arrived with a wrong header, payload or checksum'),
  duplicate: z.int().describe('Arrived more than once'),
  misdelivered: z.int().describe('Arrived at another site'),
  outOfOrder: z.int().describe('Arrived after a later packet with the same ports'),
  late: z.int().describe('Arrived after being counted as lost, and were discarded'),
  timing,
  notices,
});

export const flowListSchema = z.object({ flows: z.array(flowSchema).describe('Newest first') });

export type FlowRequest = z.output<typeof flowRequestSchema>;
export type FlowRequestBody = z.input<typeof flowRequestSchema>;
export type FlowReport = z.output<typeof flowSchema>;
export type Latency = z.output<typeof latencySchema>;
