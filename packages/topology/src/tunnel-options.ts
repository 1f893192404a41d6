// A site's options for the planes. Each maps onto the engine's settings in engine-settings.ts.

import { formatAddress } from '@underpass/codecs';
import {
  DEFAULT_SETTINGS,
  MAX_GENEVE_OPTIONS_LENGTH,
  MAX_IOAM_SLOTS,
  PLANE_NAMES,
  PLANES,
} from '@underpass/dataplane';
import { z } from 'zod';
import { hexSecretField, ipAddressField, oneOf, secretField, unsignedField } from './fields.ts';

const MOST_ZERO_CHECKSUM_PEERS = 1024;
const IPV6_BYTES = 16;
const GENEVE_OPTION_HEADER_BYTES = 4;
const HIGHEST_VLAN = 4094;
const MOST_REFUSED_GROUPS = 1024;

const flag = (fallback: boolean, description: string): z.ZodDefault<z.ZodBoolean> =>
  z.boolean().default(fallback).describe(description);

/** A packet with a wrong key is tried with each, so the list is short. */
const MOST_KEYS = 4;

function keyOrKeys<Key extends z.ZodType>(key: Key): z.ZodUnion<[z.ZodArray<Key>, Key]> {
  return z.union([z.array(key).min(1).max(MOST_KEYS), key]);
}

/** For a setting that may be left out, given once, or given as a list. */
export function asList<Value>(setting: Value | Value[] | undefined): Value[] {
  if (setting === undefined) return [];
  return Array.isArray(setting) ? setting : [setting];
}

const lispSchema = z.strictObject({
  echoNonce: flag(DEFAULT_SETTINGS.lisp.echoNonce, 'Send nonces, and ask the peer to echo them'),
  mapVersions: flag(DEFAULT_SETTINGS.lisp.mapVersions, 'Send map-versions'),
  locatorStatus: flag(DEFAULT_SETTINGS.lisp.locatorStatus, 'Send locator-status bits'),
});

const gueSchema = z
  .strictObject({
    cookie: hexSecretField([8, 16, 32]).optional().describe('Sent and required: 8, 16 or 32 bytes in hex'),
    hmac: keyOrKeys(z.strictObject({ keyId: unsignedField(32).default(0), key: secretField }))
      .optional()
      .describe('Sent and required: HMAC-SHA-256. Of a list, the first is sent and all are accepted'),
    transformKey: keyOrKeys(hexSecretField([16, 32]))
      .optional()
      .describe(
        'Encrypts with AES-GCM: 16 or 32 bytes in hex. Of a list, the first is sent and all are accepted',
      ),
    fragment: flag(DEFAULT_SETTINGS.gue.fragment, 'Cut a packet that is too big into GUE fragments'),
    checksum: flag(DEFAULT_SETTINGS.gue.checksum, 'Send the GUE checksum'),
    natChecksum: flag(DEFAULT_SETTINGS.gue.natChecksum, 'Send the NAT address checksum'),
    crc: flag(DEFAULT_SETTINGS.gue.crc, 'Send a CRC-32C'),
    fixedSourcePort: flag(false, 'Send from the port on which it receives, for stateful firewalls'),
  })
  .refine(({ cookie, hmac }) => !(cookie && hmac), {
    path: ['hmac'],
    message: "cannot be used with cookie: the two share GUE's one security field",
  });

const gteSchema = z
  .strictObject({
    variant: z.int().min(0).max(1).default(0).describe('1 sends bare IP packets, with no GUE header'),
    flavour: oneOf('flavour', ['network', 'transport'])
      .prefault('network')
      .describe('transport leaves out the IP header of packets between the two locators'),
    lengthSize: z.int().min(1).max(4).default(4).describe("The bytes in each message's length"),
    template: flag(false, "Send a connection's GUE header once"),
  })
  .refine(({ variant, flavour }) => variant === 0 || flavour === 'network', {
    path: ['flavour'],
    message: 'transport needs variant 0, whose header names the protocol',
  })
  .refine(({ variant, template }) => variant === 0 || !template, {
    path: ['template'],
    message: 'needs variant 0: variant 1 has no header to make a template of',
  });

const port = z.int().min(1).max(0xffff).optional();
const portsSchema = z.strictObject(
  Object.fromEntries(PLANE_NAMES.filter((name) => PLANES[name].port !== 0).map((name) => [name, port])),
);

const geneveOptionsSchema = z
  .array(
    z.strictObject({
      class: unsignedField(16),
      type: unsignedField(8).describe('With the critical bit, 0x80'),
      data: z
        .string()
        .regex(/^([0-9a-fA-F]{8}){0,31}$/, 'must be hex for a multiple of 4 bytes, up to 124')
        .default(''),
    }),
  )
  .refine(
    (options) =>
      options.reduce((sum, { data }) => sum + GENEVE_OPTION_HEADER_BYTES + data.length / 2, 0) <=
      MAX_GENEVE_OPTIONS_LENGTH,
    `must fit in ${MAX_GENEVE_OPTIONS_LENGTH} bytes, counting ${GENEVE_OPTION_HEADER_BYTES} for each option's header`,
  );

const zeroChecksumPeer = ipAddressField.superRefine((address, context) => {
  if (address.length === IPV6_BYTES) return;
  context.addIssue(`${formatAddress(address)} is not IPv6; over IPv4 a zero checksum is always accepted`);
});

const vlanId = z
  .string()
  .refine(
    (text) => /^[1-9]\d*$/.test(text) && Number(text) <= HIGHEST_VLAN,
    `a VLAN is a number from 1 to ${HIGHEST_VLAN}`,
  );

export const tunnelOptions = {
  ports: portsSchema.default({}).describe('The port on which it receives a plane, if not the usual one'),
  allowUnprotected: flag(false, 'Use the planes that its secret does not protect, too'),
  udpChecksum: flag(DEFAULT_SETTINGS.udpChecksum, 'Send an outer UDP checksum over IPv4'),
  zeroChecksumPeers: z
    .array(zeroChecksumPeer)
    .max(MOST_ZERO_CHECKSUM_PEERS)
    .default([])
    .describe('The IPv6 locators with which it exchanges zero UDP checksums'),
  greChecksum: flag(DEFAULT_SETTINGS.greChecksum, 'Add a GRE checksum to NVGRE, which lets it carry RCO'),
  groupPolicy: unsignedField(16).optional().describe('A group policy ID for VXLAN, VXLAN-GPE and LISP-GPE'),
  refuseGroups: z
    .array(unsignedField(16))
    .max(MOST_REFUSED_GROUPS)
    .default([])
    .describe('Drop packets from these groups. A packet with no group policy is in group 0'),
  ioam: z
    .strictObject({ nodeId: unsignedField(24), slots: z.int().min(1).max(MAX_IOAM_SLOTS).default(4) })
    .optional()
    .describe('An iOAM trace for LISP-GPE and VXLAN-GPE, with room for this many nodes'),
  geneveOptions: geneveOptionsSchema.default([]).describe('Sent on Geneve, and known when they arrive'),
  vlanPriority: flag(
    DEFAULT_SETTINGS.vlanPriority,
    "Map a frame's 802.1Q priority to the outer traffic class",
  ),
  vlanInstances: z
    .record(vlanId, unsignedField(24))
    .default({})
    .describe("The instance for each VLAN's frames"),
  lisp: lispSchema.prefault({}),
  gue: gueSchema.prefault({}),
  gte: gteSchema.prefault({}),
};
