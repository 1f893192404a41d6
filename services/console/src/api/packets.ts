import { CHECKSUM_STATES, MAX_PACKET_LENGTH } from '@underpass/dataplane';
import { z } from 'zod';
import {
  dropReason,
  family,
  inAnyCase,
  notices,
  planeChoice,
  planeName,
  requestOf,
  siteName,
} from './fields.ts';

const port = z.int().min(0).max(0xffff);
const byte = z.int().min(0).max(0xff);

const linkName = inAnyCase(['ip', 'ethernet', 'nsh']);

/** What only a generated packet has. */
export const generatedFields = {
  protocol: inAnyCase(['tcp', 'udp', 'icmp']).optional().describe('udp unless given'),
  size: z.int().min(0).max(0xffff).optional().describe('Payload bytes; 64 unless given'),
  family: family.optional().describe('4, unless the two sites have only IPv6 in common'),
  sourcePort: port.optional().describe('49152 unless given'),
  destinationPort: port.optional().describe('9 unless given'),
  ttl: byte.optional().describe('64 unless given'),
  trafficClass: byte.optional().describe('DSCP and ECN; 0 unless given'),
  dontFragment: z.boolean().optional().describe('IPv4 only; true unless given'),
  segmentSize: z.int().min(1).max(0xffff).optional().describe('Asks for the payload to be cut to this size'),
};

export const packetRequestSchema = requestOf({
  from: siteName,
  to: siteName
    .optional()
    .describe('Sends it to this site whatever its addresses. Without this, hex is routed by its destination'),
  plane: planeChoice
    .optional()
    .describe(
      'Forces a plane of GET /v1/planes. The receiver must still accept it, but the sender need not list it',
    ),
  hex: z
    .string()
    .optional()
    .meta({ examples: ['4500001c000000004011 66cd 0a010001 0a020001 03e807d000080000'] })
    .describe(
      `One packet or several, each up to ${MAX_PACKET_LENGTH} bytes: plain hex, a tool's dump, or a C array`,
    ),
  link: linkName.optional().describe('What hex starts with; told from the bytes unless given'),
  ...generatedFields,
}).meta({ examples: [{ from: 'west', to: 'east', protocol: 'tcp', size: 1200 }] });

const fieldSchema = z.object({
  name: z.string(),
  value: z.union([z.string(), z.number()]),
  offset: z.int(),
  length: z.int(),
  meaning: z.string().optional(),
});

export const layerSchema = z.object({
  name: z.string(),
  summary: z.string(),
  offset: z.int().describe("Bytes from the start of the hop's hex"),
  length: z.int(),
  fields: z.array(fieldSchema).readonly(),
  problem: z.string().optional(),
});

const bytesSummedSchema = z.object({
  senderHost: z.int(),
  senderNic: z.int(),
  box: z.int().describe('By the boxes on the link, such as the first hop of a zero-pass network'),
  receiverNic: z.int(),
  receiverHost: z.int(),
});

const checksumSchema = z.object({
  state: z.enum(CHECKSUM_STATES).optional().describe('Absent when no packet is left'),
  start: z.int().optional().describe('partial, deferred: where the sum starts'),
  offset: z.int().optional().describe('partial, deferred: where it is written, counted from start'),
  sum: z.int().optional().describe('complete: the sum of all the bytes'),
  verified: z.int().optional().describe('unnecessary: how many checksums the NIC found right'),
  segmentSize: z.int().optional().describe('The packet is still to be cut to this payload size'),
});

/** One checksum, as `underpass check` judges it. */
export const findingSchema = z.object({
  layer: z.string(),
  verdict: z.string(),
  offset: z.int().describe('Of its field'),
  found: z.int().nullable(),
  expected: z.int().nullable(),
  reason: z.string(),
});

const arithmeticSchema = z
  .object({
    technique: z.enum(['rco', 'lco', 'zero-pass']),
    offset: z.int().optional().describe("Where the checksum lies in the hop's hex, if it is still there"),
    lines: z.array(
      z.object({
        operation: z.enum(['start', 'plus', 'minus', 'swap', 'total', 'complement']),
        value: z.int(),
        label: z.string(),
      }),
    ),
  })
  .describe("How this step derived a checksum, in ones' complement");

const hopSchema = z.object({
  service: z.string(),
  site: z.string(),
  step: z.string(),
  notes: z.array(z.string()).readonly(),
  count: z.int().describe('How many pieces the packet is in after this step'),
  hex: z.string().describe('The longest piece after this step; empty if none is left'),
  layers: z.array(layerSchema).readonly(),
  checksum: checksumSchema,
  stateInWords: z.string().optional().describe('The checksum state, for a reader'),
  bytesSummed: bytesSummedSchema.describe('During this step'),
  reason: dropReason.optional().describe('This step dropped the packet, or a piece of it'),
  checksums: z
    .array(findingSchema)
    .optional()
    .describe('Of the packet as it was sent, and as it was delivered'),
  arithmetic: arithmeticSchema.optional(),
});

const oneJourneySchema = z.object({
  id: z.string(),
  sentAt: z.iso.datetime(),
  outcome: z.enum(['delivered', 'dropped']),
  reason: dropReason.optional(),
  explanation: z.string().optional().describe('The reason, in a sentence'),
  faultHop: z
    .int()
    .optional()
    .describe('The index of the hop that shows why it was dropped, if that is not the hop that dropped it'),
  verdict: z.string().describe('What `underpass check` says of the packet as delivered, or else as sent'),
  from: z.string(),
  to: z.string().optional().describe('Absent if no site was found'),
  plane: planeName.optional().describe('Absent if it was dropped before one was chosen'),
  negotiation: z.object({
    offered: z.array(planeName).readonly().describe("The sender's planes, or the one that was forced"),
    accepted: z
      .array(planeName)
      .readonly()
      .describe("Those that the receiver accepts, in the sender's order"),
  }),
  sent: z.string().describe('Hex, as handed to the encapsulator'),
  wire: z
    .array(z.string())
    .describe('Hex of each frame that reached the far end of the link, from the outer IP header on'),
  delivered: z
    .array(z.string())
    .describe(
      'Hex of each packet that arrived, with final checksums. It is empty if a program has replaced the receiving site',
    ),
  replies: z.array(z.string()).describe('Hex of the ICMP errors that went back to the sender'),
  bytesSummed: bytesSummedSchema,
  latencyMs: z.number(),
  hops: z.array(hopSchema),
  notices,
});

export const journeySchema = oneJourneySchema.extend({
  more: z
    .array(oneJourneySchema)
    .optional()
    .describe('If hex held several packets, the journeys of the others'),
});

export type Arithmetic = z.output<typeof arithmeticSchema>;
export type ChecksumFinding = z.output<typeof findingSchema>;
export type PacketRequest = z.output<typeof packetRequestSchema>;
export type PacketRequestBody = z.input<typeof packetRequestSchema>;
export type Journey = z.output<typeof journeySchema>;
export type JourneyHop = z.output<typeof hopSchema>;
