import { z } from 'zod';
import { oneOf, siteReference, unsignedField } from './fields.ts';

const probability = z.number().min(0).max(1).default(0);

export const linkSchema = z.strictObject({
  between: z.tuple([siteReference, siteReference]).describe('Its two sites, in either order'),
  mtu: z.int().min(68).max(65_535).default(9000).describe('The largest outer IP packet, in bytes'),
  loss: probability.describe('Share of frames lost, from 0 to 1'),
  corrupt: probability.describe('Share of frames damaged, from 0 to 1'),
  reorder: probability.describe('Share of frames reordered, from 0 to 1'),
  delayMs: z.number().min(0).max(10_000).default(0).describe('One-way delay'),
  seed: unsignedField(32).default(1).describe('Makes the faults repeatable'),
  via: z
    .array(oneOf('box', ['router', 'bridge', 'nat', 'block-udp']))
    .max(16)
    .default([])
    .describe('The boxes on the link, in order'),
});

export type Link = Readonly<z.output<typeof linkSchema>>;
