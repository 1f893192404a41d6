import { PACKET_VERDICTS } from '@underpass/inspect';
import { z } from 'zod';
import { countsByName, inAnyCase, planeChoice, requestOf } from './fields.ts';
import { findingSchema, layerSchema } from './packets.ts';

const MOST_LISTED = 1000;

export const uploadQuerySchema = requestOf({
  name: z.string().max(256).optional().describe('What to call it in lists'),
  as: planeChoice.optional().describe('The plane of the outermost tunnel, whatever its port'),
  port: z
    .union([z.string(), z.array(z.string())])
    .optional()
    .meta({ examples: ['8472=vxlan'], description: "Names a tunnel's port. May be repeated" }),
});

export const captureBriefSchema = z.object({
  id: z.string(),
  name: z.string().optional(),
  state: z.enum(['running', 'finished']),
  packets: z.int(),
  verdicts: countsByName.describe('Packets, by the verdict of `underpass check`'),
  startedAt: z.iso.datetime(),
  expiresAt: z.iso.datetime().optional().describe('When it goes, at the latest'),
});

export const captureSchema = captureBriefSchema.extend({
  conclusion: z.string(),
  causes: z
    .array(
      z.object({
        cause: z.string(),
        verdict: z.string(),
        packets: z.int(),
        meaning: z.string(),
        remedy: z.string().optional(),
        certainty: z
          .object({ level: z.string(), because: z.string() })
          .optional()
          .describe('Where chance could give the same evidence'),
        rows: z
          .array(z.object({ name: z.string(), packets: z.int(), first: z.int() }))
          .describe('The largest flows, or kinds of layer, that have it, each with its first packet'),
        hasMoreRows: z.boolean(),
      }),
    )
    .describe('The worst first'),
  planes: countsByName.describe('Packets, by each tunnel that they hold'),
  flows: z
    .array(z.object({ flow: z.string(), packets: z.int(), faulty: z.int() }))
    .describe('The flows with the most bad or malformed packets, and then the busiest'),
  outcomes: countsByName.optional().describe("Of a replay's packets: delivered, or why not"),
  warnings: z.array(z.string()),
});

export const captureListSchema = z.object({ captures: z.array(captureBriefSchema).describe('Newest first') });

export const pageFields = {
  offset: z.coerce.number().int().min(0).default(0),
  limit: z.coerce.number().int().min(0).max(MOST_LISTED).default(100),
  around: z.coerce
    .number()
    .int()
    .min(1)
    .optional()
    .describe("A packet's index. Gives the page that holds it, whatever `offset` says"),
};

export const pageAnswerFields = {
  total: z.int().describe('How many packets match the filters'),
  offset: z.int().describe('How many of them come before this page'),
};

export const packetQuerySchema = requestOf({
  verdict: inAnyCase(PACKET_VERDICTS).optional(),
  cause: z.string().optional().describe("One of the capture's causes"),
  plane: z.string().toLowerCase().optional().describe("One of the capture's planes"),
  flow: z.string().optional().describe('The flow of any listed packet. Both directions match'),
  outcome: z.string().optional().describe("One of a replay's outcomes"),
  ...pageFields,
});

export const packetParameters = z.object({ id: z.string(), index: z.coerce.number().int() });

export const listedPacketSchema = z.object({
  index: z.int().describe('From 1, as in Wireshark'),
  verdict: z.enum(PACKET_VERDICTS),
  causes: z.array(z.string()),
  time: z.number().describe('Seconds since the first packet'),
  length: z.int().describe('On the wire'),
  planes: z.array(z.string()).describe('Its tunnels'),
  flow: z.string().optional().describe('Its innermost protocol, addresses and ports'),
  summary: z.string(),
  outcome: z.string().optional().describe('In a replay: delivered, or why not'),
});

export const packetListSchema = z.object({
  ...pageAnswerFields,
  packets: z.array(listedPacketSchema),
});

const dissectionSchema = z.object({
  hex: z.string(),
  layers: z.array(layerSchema).readonly(),
  checksums: z.array(findingSchema),
});

export const capturedPacketSchema = listedPacketSchema.extend({
  ...dissectionSchema.shape,
  completes: z
    .array(dissectionSchema)
    .describe('A datagram or GTE message that ends in this packet, and is judged with it'),
});

export const deletionQuerySchema = requestOf({
  undoable: z
    .stringbool()
    .default(false)
    .describe('Keeps its files for another ten minutes, if there is room, so that it can be restored'),
});

export const decapQuerySchema = requestOf({
  all: z.stringbool().default(false).describe('Strips every tunnel layer and wrapper'),
});

export type UploadQuery = z.output<typeof uploadQuerySchema>;
export type CaptureBrief = z.output<typeof captureBriefSchema>;
export type CaptureReport = z.output<typeof captureSchema>;
export type PacketQuery = z.output<typeof packetQuerySchema>;
export type ListedPacket = z.output<typeof listedPacketSchema>;
export type PacketList = z.output<typeof packetListSchema>;
export type CapturedPacket = z.output<typeof capturedPacketSchema>;
