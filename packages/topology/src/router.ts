// A site's options that only `underpass router` reads.

import { z } from 'zod';

const LONGEST_PATH = 4096;

const pemFile = (description: string): z.ZodString =>
  z.string().min(1).max(LONGEST_PATH).describe(`${description}: a PEM file, relative to the topology file`);

export const routerOptions = {
  tls: z
    .strictObject({
      certFile: pemFile('Its certificate, which names its RLOCs as IP addresses'),
      keyFile: pemFile('The private key'),
      caFile: pemFile("What must have signed its peers' certificates"),
    })
    .optional()
    .describe('Makes its router run GTE over TLS, with a certificate required of both ends'),
};
