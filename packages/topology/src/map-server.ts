import { z } from 'zod';

export const mapServerSchema = z.strictObject({
  listen: z.string().optional().describe('Speak LISP on this UDP address too, as ADDRESS:PORT'),
  rateLimit: z
    .number()
    .min(0)
    .default(1000)
    .describe('Replies a second for each outside source; 0 turns it off'),
});

export type MapServerSettings = Readonly<z.output<typeof mapServerSchema>>;
