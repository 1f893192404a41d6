// A site's options that only `underpass router` reads.

import { createHash } from 'node:crypto';
import { type Address, FormatError, type Prefix, parseAddress } from '@underpass/codecs';
import { z } from 'zod';
import { parsedText } from './fields.ts';
import { quote } from './nearest.ts';

const LONGEST_PATH = 4096;
const MOST_ADDRESSES = 64;
const MAC_BYTES = 6;

/** Unlike a prefix, it has bits set past its length. */
const deviceAddress = parsedText((text): Prefix => {
  const [, host = '', digits = ''] = /^(.*)\/(\d{1,3})$/.exec(text) ?? [];
  const address = host ? parseAddress(host) : undefined;
  const length = Number(digits);
  if (address && address.length !== MAC_BYTES && length <= address.length * 8) return { address, length };
  throw new FormatError(
    `${quote(text)} must be an IP address with the length of its subnet, such as 10.1.0.1/16`,
  );
});

const pemFile = (description: string): z.ZodString =>
  z.string().min(1).max(LONGEST_PATH).describe(`${description}: a PEM file, relative to the topology file`);

/** A locally administered MAC address that depends on `parts` alone. */
export function stableMacAddress(...parts: readonly (string | number)[]): Address {
  const digest = createHash('sha256').update(JSON.stringify(parts)).digest();
  return Uint8Array.of(0x02, ...digest.subarray(0, MAC_BYTES - 1));
}

export const routerOptions = {
  addresses: z.array(deviceAddress).max(MOST_ADDRESSES).default([]).describe("For its router's device"),
  checkSource: z
    .boolean()
    .default(false)
    .describe('Its router accepts a packet only from a locator of the site that owns the inner source'),
  dialOnly: z
    .boolean()
    .default(false)
    .describe('It is behind a NAT or firewall, so peers answer on the GTE connection that it opened'),
  tls: z
    .strictObject({
      certFile: pemFile('Its certificate, which names its RLOCs as IP addresses'),
      keyFile: pemFile('The private key'),
      caFile: pemFile("What must have signed its peers' certificates"),
    })
    .optional()
    .describe('Makes its router run GTE over TLS, with a certificate required of both ends'),
};
