// Values that several routes share.

import { DROP_REASONS, PLANE_NAMES } from '@underpass/dataplane';
import { z } from 'zod';

/** A body or query. A field that it does not know is refused, with the names that it does. */
export function requestOf<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  const known = Object.keys(shape).join(', ');
  return z.strictObject(shape, {
    error: ({ code }) =>
      `${code === 'unrecognized_keys' ? 'is not known' : 'must be a JSON object'}; the fields are ${known}`,
  });
}

export const siteName = z
  .string({ error: 'must be the name of a site' })
  .min(1)
  .max(256)
  .meta({ examples: ['west'] });

export const planeName = z.enum(PLANE_NAMES);

/** One of `names`, for a request. */
export function inAnyCase<const Name extends string>(names: readonly Name[]): z.ZodType<Name, string> {
  const error = `must be one of ${names.join(', ')}`;
  return z
    .string({ error })
    .toLowerCase()
    .pipe(z.enum(names, { error }))
    .meta({ examples: [...names] });
}

export const planeChoice = inAnyCase(PLANE_NAMES).describe(`Forces a plane: ${PLANE_NAMES.join(', ')}`);

export const family = z.literal([4, 6]);

export const dropReason = z.enum(Object.keys(DROP_REASONS));

export const countsByName = z.record(z.string(), z.number());

export const notices = z
  .array(z.string())
  .describe('Sentences that say why this result may mislead, such as that it comes from a model');

export const idParameters = z.object({ id: z.string() });

const problemSchema = z
  .looseObject({
    type: z.string(),
    title: z.string(),
    status: z.int(),
    detail: z.string(),
    field: z.string().optional().describe('The part of the request that is at fault'),
  })
  .describe('An RFC 9457 problem document');

/** Spread into each route's responses. */
export const problems = {
  default: { description: 'A refusal', content: { 'application/problem+json': { schema: problemSchema } } },
};

export type ProblemDocument = z.output<typeof problemSchema>;

export const timing = z
  .object({
    trusted: z.boolean().describe('False if the lab itself added enough delay to spoil a measurement'),
    samples: z.int().describe('How many batches were timed'),
    lateShare: z.number().describe('The share of them, from 0 to 1, that were more than 10 ms late'),
    meanLateMs: z.number(),
    worstLateMs: z.number(),
  })
  .describe('How much longer packets took than their links were set to hold them');

export type Timing = z.output<typeof timing>;
