// A site's locators. Each is given by its address, or by a DNS name that only routers resolve.

import { type Address, FormatError } from '@underpass/codecs';
import { z } from 'zod';
import { ipAddressField, parsedText, unsignedField } from './fields.ts';
import { quote } from './nearest.ts';

const DEFAULT_PRIORITY = 1;
const DEFAULT_WEIGHT = 100;
const LONGEST_NAME = 253;
const DNS_NAME = /^(?!-)[\w-]{1,63}(\.(?!-)[\w-]{1,63})*\.?$/;

interface RlocSettings {
  /** Behind a one-to-one NAT, the address that the site's own host has. */
  readonly bind?: Address | undefined;
  readonly priority: number;
  readonly weight: number;
}

export interface Rloc extends RlocSettings {
  readonly address: Address;
  /** The name from which a router has resolved the address. */
  readonly host?: string | undefined;
}

export interface NamedRloc extends RlocSettings {
  readonly host: string;
}

const hostField = parsedText((text) => {
  if (/^[\d.]+$|^[\da-f]*:[\da-f:.]+$/i.test(text) && text.split(/[.:]/).length > 2)
    throw new FormatError(`${quote(text)} is no DNS name; an IP address goes under "address"`);
  if (text.length <= LONGEST_NAME && DNS_NAME.test(text)) return text.toLowerCase();
  throw new FormatError(`${quote(text)} must be a DNS name without a port, such as east.example.net`);
});

const rlocSection = z
  .strictObject({
    address: ipAddressField.optional().describe('The address that peers send to'),
    host: hostField.optional().describe('A DNS name in place of the address. Only routers resolve it'),
    bind: ipAddressField
      .optional()
      .describe("Behind a one-to-one NAT, the host's own address, which its router binds"),
    priority: unsignedField(8).default(DEFAULT_PRIORITY).describe('Lower is preferred; 255 is never used'),
    weight: unsignedField(8).default(DEFAULT_WEIGHT).describe('Share of the flows among equal priorities'),
  })
  .refine(({ address, host }) => address || host, {
    path: ['address'],
    message: 'is required, unless host gives a DNS name',
  })
  .refine(({ address, host }) => !(address && host), {
    path: ['host'],
    message: 'cannot be used with address: list them as two locators',
  })
  .refine(({ address, bind }) => !address || !bind || address.length === bind.length, {
    path: ['bind'],
    message: 'must be of the same IP version as address',
  });

export type WrittenRloc = z.output<typeof rlocSection>;

export const rlocSchema = z.union([
  ipAddressField.transform(
    (address): WrittenRloc => ({ address, priority: DEFAULT_PRIORITY, weight: DEFAULT_WEIGHT }),
  ),
  rlocSection,
]);

export function splitRlocs(written: readonly WrittenRloc[]): { rlocs: Rloc[]; namedRlocs: NamedRloc[] } {
  return {
    rlocs: written.flatMap(({ address, ...rest }) => (address ? { address, ...rest } : [])),
    namedRlocs: written.flatMap(({ host, ...rest }) => (host ? { host, ...rest } : [])),
  };
}
