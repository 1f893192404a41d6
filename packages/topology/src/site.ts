import type { Address } from '@underpass/codecs';
import { PLANE_NAMES, type PlaneName, RECEIVE_MODES, TRANSMIT_MODES } from '@underpass/dataplane';
import { z } from 'zod';
import { oneOf, prefixField, secretField, unsignedField } from './fields.ts';
import { type NamedRloc, type Rloc, rlocSchema } from './rloc.ts';
import { routerOptions } from './router.ts';
import { tunnelOptions } from './tunnel-options.ts';

const MOST_EIDS = 10_000;
const MOST_RLOCS = 32;

const nicSchema = z.strictObject({
  tx: oneOf('transmit offload', TRANSMIT_MODES).prefault('generic').describe('Transmit checksum offload'),
  rx: oneOf('receive offload', RECEIVE_MODES).prefault('complete').describe('Receive checksum offload'),
  tso: z.boolean().default(false).describe('Cut large TCP and UDP packets to the MTU after encapsulation'),
  gro: z.boolean().default(false).describe('Merge received segments'),
  zeroPass: z.boolean().default(false).describe('Leave the checksum to the first-hop receiver'),
});

export const siteSchema = z.strictObject({
  eids: z
    .array(prefixField)
    .max(MOST_EIDS)
    .describe('The IPv4, IPv6 or MAC prefixes behind the site; none for a bridge that learns'),
  rlocs: z.array(rlocSchema).max(MOST_RLOCS).default([]).describe('Its addresses on the underlay'),
  planes: z
    .array(oneOf('plane', PLANE_NAMES))
    .min(1)
    .prefault(['lisp-gpe', 'gue', 'lisp'])
    .describe('What it accepts, in the order it prefers to send'),
  instance: unsignedField(24).default(0).describe('Its virtual network: LISP instance ID, VNI or VSID'),
  rco: z.boolean().default(false).describe('Send and accept Remote Checksum Offload'),
  nic: nicSchema.prefault({}),
  compactPrefix: prefixField.optional().describe('The locator prefix of lisp-compact'),
  compact2Prefix: prefixField.optional().describe('The locator prefix of lisp-compact2'),
  ...tunnelOptions,
  ...routerOptions,
  external: z.boolean().default(false).describe('No services start: a real router registers it over UDP'),
  key: secretField.optional().describe('Authenticates its Map-Registers; required when external'),
});

/** A site as its own section describes it. */
export type WrittenSite = Readonly<z.output<typeof siteSchema> & { name: string }>;

/** A site as it runs: `planes` holds only those that it may use. */
export interface Site extends WrittenSite {
  /** Those that have an address. A router adds those of `namedRlocs` that it has resolved. */
  readonly rlocs: Rloc[];
  readonly namedRlocs: readonly NamedRloc[];
  /** It lists no EIDs. It is given one, its `macAddress`, by which peers find its locators. */
  readonly isBridge: boolean;
  /** Of its router's TAP device. */
  readonly macAddress: Address;
  /** Those that its secret does not protect. */
  readonly planesLeftOut: readonly PlaneName[];
  /** The file names its planes, or a secret settles them. */
  readonly declaresPlanes: boolean;
  /** The instances of `vlanInstances` in which it registers, besides its own. */
  readonly trunkInstances: readonly number[];
}
