import { parseAddress } from '@underpass/codecs';
import { z } from 'zod';
import { countsByName, inAnyCase, notices, requestOf, siteName, timing } from './fields.ts';

/** A site may have thousands of prefixes, and a host has an address in only so many. */
export const MOST_ADDRESSES = 64;
const LONGEST_WAIT_SECONDS = 3600;

const ipAddress = z.string().transform((text, context) => {
  if (z.ipv4().safeParse(text).success || z.ipv6().safeParse(text).success) return parseAddress(text);
  context.addIssue(`"${text}" is not an IPv4 or IPv6 address, such as 10.1.0.7`);
  return z.NEVER;
});

export const hostParameters = z.object({
  id: z
    .string()
    .regex(/^[\w-]{1,64}$/, 'must be 1 to 64 letters, digits, hyphens or underscores')
    .describe('Of your choice. A host that has it already is replaced'),
});

export const hostQuerySchema = requestOf({
  site: siteName,
  addresses: z
    .string()
    .transform((list) => list.split(','))
    .pipe(z.array(ipAddress).max(MOST_ADDRESSES))
    .optional()
    .describe("Separated by commas. Each of the site's other IP prefixes gives its first free address"),
  exact: z.stringbool().default(false).describe('Take no address but those given'),
  underlay: z
    .stringbool()
    .default(false)
    .describe("Replace the site's tunnel endpoint, and take its locators as addresses"),
  program: z.string().max(256).default('').describe('A name to show in the list of hosts'),
});

export const hostSchema = z.object({
  id: z.string(),
  site: z.string(),
  addresses: z.array(z.string()),
  program: z.string(),
  underlay: z.boolean().describe('It has replaced the site, and its packets are frames on the links'),
  since: z.string().describe('When it attached to this console'),
  offered: z.int().describe('Packets that it sent. A large segment counts once'),
  delivered: z.int(),
  drops: countsByName,
  inFlight: z.int(),
  received: z.int().describe('Packets handed to it'),
  timing,
  notices,
});

export const underlayDeviceSchema = z.object({
  locators: z.array(z.string()).describe("The site's locators, which the device holds"),
  routes: z.array(z.string()).describe("The other sites' locators, as prefixes"),
  mtu: z.int().describe("The smallest MTU among the site's links"),
  offloads: z.boolean().describe("Whether the site's NIC takes large packets with unfinished checksums"),
});

export const hostListSchema = z.object({ hosts: z.array(hostSchema) });

export const nextPacketSchema = requestOf({
  from: siteName.optional().describe('The site of the program that sends it'),
  protocol: inAnyCase(['tcp', 'udp', 'icmp']).optional().describe('tcp, udp or icmp'),
  port: z.int().min(0).max(0xffff).optional().describe('Its source or destination port'),
  minLength: z.int().min(0).optional().describe('The least length of the IP packet, to pass over handshakes'),
  seconds: z.number().positive().max(LONGEST_WAIT_SECONDS).default(30).describe('How long to wait for it'),
})
  .refine(({ protocol, port }) => protocol !== 'icmp' || port === undefined, {
    path: ['port'],
    error: 'ICMP has no ports',
  })
  .meta({ examples: [{ protocol: 'tcp', port: 8000 }] });

export type HostQuery = z.output<typeof hostQuerySchema>;
export type HostReport = z.output<typeof hostSchema>;
export type UnderlayDevice = z.output<typeof underlayDeviceSchema>;
export type HostList = z.output<typeof hostListSchema>;
export type NextPacketRequest = z.output<typeof nextPacketSchema>;
export type NextPacketBody = z.input<typeof nextPacketSchema>;
