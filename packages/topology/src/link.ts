import {
  BOX_KINDS,
  CLEAN_LINK,
  DAMAGE_PLACES,
  FIREWALL_ACTIONS,
  IDLE_ACTIONS,
  IPV6_HEADERS,
  PROTOCOL_NAMES,
  ZERO_PASS_REFUSALS,
} from '@underpass/underlay';
import { z } from 'zod';
import { ipAddressField, oneOf, siteReference, unsignedField } from './fields.ts';

/** What every IPv4 link must carry (RFC 791). */
const SMALLEST_MTU = 68;
const LARGEST_MTU = 65_535;
const LONGEST_DELAY_MS = 10_000;
const MOST_BOXES = 16;
const SLOWEST_RATE = 1000;
const FASTEST_RATE = 1e12;
/** All the locators of two sites. */
const MOST_FAILED_LOCATORS = 64;
const MOST_PATHS = 256;
const LONGEST_LOSS_BURST = 100_000;
const MOST_RULES = 64;
const MOST_PORTS = 64;
const SHORTEST_IDLE_SECONDS = 0.01;

const share = (description: string): z.ZodNumber =>
  z.number().min(0).max(1).meta({ unit: 'share', description });
const milliseconds = (description: string): z.ZodNumber =>
  z.number().min(0).max(LONGEST_DELAY_MS).meta({ unit: 'milliseconds', description });
const packetLength = (description: string): z.ZodInt =>
  z.int().min(SMALLEST_MTU).max(LARGEST_MTU).meta({ unit: 'bytes', description });
const boxKind = oneOf('box', BOX_KINDS);

const ruleSchema = z.strictObject({
  action: oneOf('action', FIREWALL_ACTIONS).describe('`reject` also sends a TCP reset or an ICMP error back'),
  protocol: z
    .union([oneOf('protocol', PROTOCOL_NAMES), unsignedField(8)])
    .optional()
    .describe('The outer IP protocol, by name or number'),
  ports: z.array(unsignedField(16)).min(1).max(MOST_PORTS).optional().describe('Outer destination ports'),
  from: siteReference.optional().describe('The site that sent the packet'),
});

const boxSchema = z.union([
  boxKind,
  z.strictObject({
    box: boxKind,
    zeroPass: z
      .union([z.boolean(), z.tuple([z.boolean(), z.boolean()])])
      .default(false)
      .describe('On both sides, or on each: toward the first site of `between`, and toward the second'),
    rules: z
      .array(ruleSchema)
      .max(MOST_RULES)
      .optional()
      .describe("A firewall's rules. The first that matches decides, and a packet that matches none passes"),
    idleTimeout: z
      .number()
      .min(SHORTEST_IDLE_SECONDS)
      .meta({
        unit: 'seconds',
        description: 'Makes a firewall track flows, and forget one that is idle this long',
      })
      .optional(),
    idleAction: oneOf('action', IDLE_ACTIONS)
      .optional()
      .describe('What a firewall does with the packets of a forgotten flow; `drop` unless given'),
  }),
]);

/** The keys that can differ between a link's two directions. They get their defaults in `linkSchema`. */
const directionSchema = z.strictObject({
  mtu: packetLength('The largest outer IP packet, in bytes'),
  hiddenMtu: packetLength('Longer frames vanish, and no sender is told'),
  loss: share('Share of frames lost, from 0 to 1'),
  lossBurst: z
    .number()
    .min(1)
    .max(LONGEST_LOSS_BURST)
    .describe('The mean number of frames in a run of losses'),
  corrupt: share('Share of frames damaged, from 0 to 1'),
  corruptAt: oneOf('place', DAMAGE_PLACES).describe(
    'Where damage strikes: on the wire, or in the memory of the first box or of the sender',
  ),
  reorder: share('Share of frames reordered, from 0 to 1'),
  duplicate: share('Share of frames that arrive twice, from 0 to 1'),
  delayMs: milliseconds('One-way delay'),
  jitterMs: milliseconds("Each frame's delay varies evenly by up to this much, either side of `delayMs`"),
  rate: z
    .number()
    .min(SLOWEST_RATE)
    .max(FASTEST_RATE)
    .meta({ unit: 'bitRate', description: 'Bits a second, each way; unlimited without it' }),
  queueMs: milliseconds('With a rate, the longest that a frame may wait for its turn'),
  failedLocators: z
    .array(ipAddressField)
    .max(MOST_FAILED_LOCATORS)
    .describe('Frames to or from these locators vanish on this link'),
  paths: z.int().min(1).max(MOST_PATHS).describe('Flows hash over this many equal-cost paths'),
  failedPaths: z
    .array(
      z
        .int()
        .min(0)
        .max(MOST_PATHS - 1),
    )
    .max(MOST_PATHS)
    .describe('Flows on these paths vanish. Paths are numbered from 0'),
});
const each = directionSchema.shape;

/** The rules that span these fields are the underlay's `checkLink`. */
export const linkSchema = z.strictObject({
  between: z.tuple([siteReference, siteReference]).describe('Its two sites, in either order'),
  mtu: each.mtu.default(CLEAN_LINK.mtu),
  hiddenMtu: each.hiddenMtu.optional(),
  loss: each.loss.default(0),
  lossBurst: each.lossBurst.optional(),
  corrupt: each.corrupt.default(0),
  corruptAt: each.corruptAt.prefault(CLEAN_LINK.corruptAt),
  reorder: each.reorder.default(0),
  duplicate: each.duplicate.default(0),
  delayMs: each.delayMs.default(0),
  jitterMs: each.jitterMs.default(0),
  rate: each.rate.optional(),
  queueMs: each.queueMs.default(CLEAN_LINK.queueMs),
  failedLocators: each.failedLocators.default([]),
  paths: each.paths.default(CLEAN_LINK.paths),
  failedPaths: each.failedPaths.default([]),
  from: z
    .record(z.string(), directionSchema.partial())
    .default({})
    .describe("By site, the faults for the frames that it sends. They override the link's own"),
  seed: unsignedField(32).default(CLEAN_LINK.seed).describe('Makes the faults repeatable'),
  via: z.array(boxSchema).max(MOST_BOXES).default([]).describe('The boxes on the link, in order'),
  frameCheck: z.boolean().default(CLEAN_LINK.frameCheck).describe('Frames carry a CRC-32'),
  zeroPassRefusal: oneOf('refusal', ZERO_PASS_REFUSALS)
    .prefault(CLEAN_LINK.zeroPassRefusal)
    .describe('How an interface without zero-pass answers a zero-pass frame'),
  ipv6Header: oneOf('IPv6 header', IPV6_HEADERS)
    .prefault(CLEAN_LINK.ipv6Header)
    .describe("The standard one, or one of the zero-pass paper's two with a checksum over the whole packet"),
});

export type Link = Readonly<z.output<typeof linkSchema>>;
