import { type Address, FormatError, formatAddress, parseAddress } from '@underpass/codecs';
import { Port } from '@underpass/codecs/wire';
import { z } from 'zod';
import { oneOf, parsedText, secretField } from './fields.ts';
import { quote } from './nearest.ts';

export interface UdpEndpoint {
  readonly address: Address;
  readonly port: number;
}

const MAC_BYTES = 6;
const IPV6_BYTES = 16;
const HIGHEST_PORT = 65_535;
const DAY_SECONDS = 86_400;
const KEY_ID = /^([1-9]\d?|1\d\d|2[0-4]\d|25[0-5])$/;

/** Splits `HOST`, `HOST:PORT` or `[IPv6]:PORT`. The port is 4342 unless given. Throws a FormatError. */
export function splitHostAndPort(text: string): { host: string; port: number } {
  const [, host = text, digits] = /^\[(.*)\](?::(.*))?$/.exec(text) ?? /^([^:]*):([^:]*)$/.exec(text) ?? [];
  if (digits === undefined) return { host, port: Port.lispControl };
  const port = /^\d+$/.test(digits) ? Number(digits) : 0;
  if (port >= 1 && port <= HIGHEST_PORT) return { host, port };
  throw new FormatError(`the port of ${quote(text)} must be a number from 1 to ${HIGHEST_PORT}`);
}

/** As `splitHostAndPort`, where the host must be an IP address. */
export function parseUdpEndpoint(text: string): UdpEndpoint {
  const { host, port } = splitHostAndPort(text);
  const address = parseAddress(host);
  if (address.length === MAC_BYTES)
    throw new FormatError(`${quote(host)} is a MAC address, not an IP address`);
  return { address, port };
}

export function formatUdpEndpoint({ address, port }: UdpEndpoint): string {
  const host = formatAddress(address);
  return address.length === IPV6_BYTES ? `[${host}]:${port}` : `${host}:${port}`;
}

const peerSiteSchema = z.strictObject({
  keys: z
    .record(z.string(), secretField)
    .refine((keys) => Object.keys(keys).every((id) => KEY_ID.test(id)), {
      message: "a key ID is a number from 1 to 255; ID 0 is the site's own key",
    })
    .default({})
    .describe("Further keys, by key ID. The site's own key has ID 0"),
  multipleDataPlanes: z
    .boolean()
    .default(false)
    .describe('Send its routers the Multiple Data-Planes LCAF even if their requests do not use it'),
});

const MOST_MAP_SERVERS = 4;
const listenAddress = parsedText((text) => formatUdpEndpoint(parseUdpEndpoint(text)));
const listenList = z
  .array(listenAddress)
  .min(1)
  .max(MOST_MAP_SERVERS)
  .refine((list) => new Set(list).size === list.length, 'lists an address twice');

export const mapServerSchema = z.strictObject({
  listen: z
    .union([listenList, listenAddress])
    .optional()
    .describe(
      'Speak LISP on this UDP address too, as ADDRESS:PORT. With a list, routers register with each, and a map-server takes the first that it can bind',
    ),
  rateLimit: z
    .number()
    .min(0)
    .default(1000)
    .describe('Replies a second for each outside source; 0 turns it off'),
  registrationTimeout: z.int().min(1).max(DAY_SECONDS).default(180).meta({
    unit: 'seconds',
    description: 'Seconds that a registration lasts without a refresh. Routers refresh every 60',
  }),
  multipleDataPlanes: z
    .boolean()
    .optional()
    .describe(
      'Whether this map-server reads the Multiple Data-Planes LCAF. Unless given, only one that shows itself to be Underpass is sent it',
    ),
  algorithm: oneOf('algorithm', ['hmac-sha-256', 'hmac-sha-256-128', 'hmac-sha-1'] as const)
    .default('hmac-sha-256')
    .describe('How routers sign their Map-Registers'),
  ttlMinutes: z
    .int()
    .min(1)
    .max(DAY_SECONDS / 60)
    .default(10)
    .describe('Minutes for which a mapping that a site registers may be cached'),
  sites: z
    .record(z.string(), peerSiteSchema)
    .default({})
    .describe("Settings for a site's routers, by site name"),
});

export type MapServerSettings = Readonly<z.output<typeof mapServerSchema>>;

/** The map-servers that routers use, as ADDRESS:PORT. */
export function listenAddresses({ listen = [] }: MapServerSettings): string[] {
  return [listen].flat();
}
