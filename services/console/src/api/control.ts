import { z } from 'zod';
import { requestOf, siteName } from './fields.ts';
import { layerSchema } from './packets.ts';

export const controlQuerySchema = requestOf({
  site: siteName.optional().describe('Only those from or to this site'),
  probes: z.stringbool({ error: 'must be true or false' }).default(false).describe('RLOC-probes too'),
  limit: z.coerce.number().int().min(1).max(1000).default(100),
});

export const controlParameters = z.object({ id: z.coerce.number().int() });

const partySchema = z.object({
  site: z.string().optional().describe('Absent for the map-server, and for a locator that no site has now'),
  address: z.string().optional().describe('Absent for the map-server'),
});

const controlMessageSchema = z.object({
  id: z.int(),
  at: z.iso.datetime(),
  from: partySchema,
  to: partySchema,
  type: z.string().describe('Such as map-register. An encapsulated request has the type of what it holds'),
  purpose: z.string().optional().describe('What sets it apart from others of its type, such as probe'),
  nonce: z.string().optional().describe('In hex. An answer repeats that of its question'),
  prefixes: z.array(z.string()).describe('The first few EID prefixes that it is about'),
});

export const controlListSchema = z.object({
  messages: z.array(controlMessageSchema).describe('Newest first'),
});

export const controlDetailSchema = controlMessageSchema.extend({
  hex: z.string().describe('The LISP message, with zeros in place of its authentication data'),
  layers: z.array(layerSchema).readonly(),
  locators: z.array(
    z.object({
      address: z.string(),
      bitmap: z
        .int()
        .optional()
        .describe('Of its Multiple Data-Planes LCAF. Without one it takes plain LISP'),
    }),
  ),
  bits: z
    .array(z.object({ bit: z.int(), name: z.string() }))
    .describe('What each bit of a bitmap stands for'),
});

export type ControlMessageReport = z.output<typeof controlMessageSchema>;
export type ControlMessageDetail = z.output<typeof controlDetailSchema>;
