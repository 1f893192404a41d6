import { z } from 'zod';
import { requestOf, siteName } from './fields.ts';

export const mappingQuerySchema = requestOf({
  site: siteName.optional(),
  instance: z.coerce.number().int().min(0).optional(),
  offset: z.coerce.number().int().min(0).optional(),
  limit: z.coerce.number().int().min(1).max(1000).optional().describe('1000 unless given'),
});

const locatorSchema = z.looseObject({
  address: z.string().nullable().describe('A compact locator is a prefix; null is an unknown LCAF'),
  priority: z.int(),
  weight: z.int(),
  reachable: z.boolean(),
  planes: z.array(z.string()),
  rco: z.boolean(),
});

const mappingSchema = z.looseObject({
  site: z.string(),
  instance: z.int(),
  prefix: z.string(),
  ttlMinutes: z.number(),
  version: z.int(),
  proxyReply: z.boolean(),
  expiresAt: z.string().nullable(),
  planes: z.array(z.string()).describe('What any of its locators accepts'),
  rco: z.boolean(),
  locators: z.array(locatorSchema),
});

export const mappingListSchema = z.object({
  total: z.int(),
  next: z.int().optional().describe('The offset of the next page, if there is one'),
  mappings: z.array(mappingSchema),
});

export type MappingList = z.output<typeof mappingListSchema>;
