import { BOX_KINDS, CLEAN_LINK, DAMAGE_PLACES, IPV6_HEADERS, ZERO_PASS_REFUSALS } from '@underpass/underlay';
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

const share = z.number().min(0).max(1).default(0).meta({ unit: 'share' });
const boxKind = oneOf('box', BOX_KINDS);

const boxSchema = z.union([
  boxKind,
  z.strictObject({
    box: boxKind,
    zeroPass: z
      .union([z.boolean(), z.tuple([z.boolean(), z.boolean()])])
      .default(false)
      .describe('On both sides, or on each: toward the first site of `between`, and toward the second'),
  }),
]);

/** The rules that span these fields are the underlay's `checkLink`. */
export const linkSchema = z.strictObject({
  between: z.tuple([siteReference, siteReference]).describe('Its two sites, in either order'),
  mtu: z
    .int()
    .min(SMALLEST_MTU)
    .max(LARGEST_MTU)
    .default(CLEAN_LINK.mtu)
    .meta({ unit: 'bytes', description: 'The largest outer IP packet, in bytes' }),
  loss: share.describe('Share of frames lost, from 0 to 1'),
  corrupt: share.describe('Share of frames damaged, from 0 to 1'),
  corruptAt: oneOf('place', DAMAGE_PLACES)
    .prefault(CLEAN_LINK.corruptAt)
    .describe('Where damage strikes: on the wire, or in the memory of the first box or of the sender'),
  reorder: share.describe('Share of frames reordered, from 0 to 1'),
  delayMs: z
    .number()
    .min(0)
    .max(LONGEST_DELAY_MS)
    .default(0)
    .meta({ unit: 'milliseconds', description: 'One-way delay' }),
  rate: z
    .number()
    .min(SLOWEST_RATE)
    .max(FASTEST_RATE)
    .meta({ unit: 'bitRate', description: 'Bits a second, each way; unlimited without it' })
    .optional(),
  queueMs: z.number().min(0).max(LONGEST_DELAY_MS).default(CLEAN_LINK.queueMs).meta({
    unit: 'milliseconds',
    description: 'With a rate, the longest that a frame may wait for its turn',
  }),
  failedLocators: z
    .array(ipAddressField)
    .max(MOST_FAILED_LOCATORS)
    .default([])
    .describe('Frames to or from these locators vanish on this link'),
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
