import { PAYLOAD_KINDS } from '@underpass/dataplane';
import { TAP_LAYERS } from '@underpass/fabric';
import { z } from 'zod';
import { dropReason, planeName, requestOf, siteName } from './fields.ts';

export const MOST_PATHS = 10_000;

const section = z.record(z.string(), z.unknown());

export const siteViewSchema = section.describe(
  'A site as in the topology file, with defaults and without keys',
);
export const linkViewSchema = section.describe('A link as in the topology file, with defaults');

export const topologyViewSchema = z.object({
  version: z.literal(1),
  mapServer: section,
  sites: z.record(z.string(), siteViewSchema),
  links: z.array(linkViewSchema).readonly().describe('Pairs of sites that are not listed have a clean link'),
});

export const MOST_WARNINGS = 1000;

export const warningListSchema = z.object({
  warnings: z
    .array(
      z.object({
        path: z
          .array(z.union([z.string(), z.int()]))
          .readonly()
          .describe('Of the setting, in the topology'),
        message: z.string(),
      }),
    )
    .describe(`The first ${MOST_WARNINGS}`),
});

export const siteParameters = z.object({ name: siteName });
export const linkParameters = z.object({ a: siteName, b: siteName });

const mergePatch = z.record(z.string(), z.unknown(), { error: 'must be a JSON object' });

export const sitePatchSchema = mergePatch.meta({
  description: 'A JSON Merge Patch (RFC 7396) of the site; null restores a default',
  examples: [{ planes: ['geneve', 'lisp'], nic: { tx: 'none' } }],
});

export const newSiteSchema = mergePatch.meta({
  description: 'The site, as in the topology file',
  examples: [{ eids: ['10.9.0.0/16'], rlocs: ['192.0.2.9'] }],
});

export const linkPatchSchema = mergePatch.meta({
  description: 'A JSON Merge Patch (RFC 7396) of the link; null restores a default',
  examples: [{ loss: 0.01, via: ['nat'] }],
});

export const captureQuerySchema = requestOf({
  count: z.coerce.number().int().min(1).optional().describe('Ends the stream after this many frames'),
  seconds: z.coerce.number().positive().max(86_400).optional().describe('Ends the stream after this long'),
  layer: z
    .enum(TAP_LAYERS)
    .default('ip')
    .describe(
      "`ip` shows packets as they reach either end; `ethernet`, the frames at the first site's interface",
    ),
  control: z
    .stringbool()
    .optional()
    .describe('Whether to show probes and control messages. They are shown unless `count` is given'),
});

export const planeListSchema = z.object({
  planes: z.array(
    z.object({
      name: planeName,
      title: z.string(),
      transport: z.enum(['udp', 'tcp', 'gre']),
      port: z.int().optional(),
      capability: z.int().describe('Its bit in the Multiple Data-Planes bitmap'),
      payloads: z.array(z.enum(PAYLOAD_KINDS)).readonly(),
    }),
  ),
});

export const dropReasonListSchema = z.object({
  reasons: z.record(z.string(), z.string()).describe('Each reason, and what it means'),
});

export const pathQuerySchema = requestOf({ from: siteName.optional(), to: siteName.optional() });

const pathSchema = z.object({
  from: z.string(),
  to: z.string(),
  plane: planeName.optional().describe('What the topology gives an ordinary TCP packet'),
  reason: dropReason.optional().describe('Why there is no plane'),
  accepted: z.array(planeName).readonly().describe("The sender's planes that the receiver accepts"),
  activePlane: planeName
    .optional()
    .describe('What carried the latest packet, if that was in the last seconds'),
  delivered: z.int().describe('Packets since the console started'),
  dropped: z.int(),
  packetsPerSecond: z.number(),
  bitsPerSecond: z.number(),
  dropsPerSecond: z.number(),
});

export const pathListSchema = z.object({
  paths: z.array(pathSchema).describe('One for each direction between two local sites'),
  truncated: z.boolean().describe(`There are more than ${MOST_PATHS}; narrow it with from or to`),
});

export type PathReport = z.output<typeof pathSchema>;
export type PathList = z.output<typeof pathListSchema>;
export type PlaneList = z.output<typeof planeListSchema>;
export type WarningList = z.output<typeof warningListSchema>;
export type TopologyReport = z.output<typeof topologyViewSchema>;
