import type { Address, Prefix } from '@underpass/codecs';
import type { GeneveOption, PlaneName } from '@underpass/codecs/wire';

export type { GeneveOption, PlaneName };

export const TRANSMIT_MODES = ['none', 'generic', 'specific'] as const;
export const RECEIVE_MODES = ['none', 'complete', 'unnecessary'] as const;

export interface NicSettings {
  readonly tx: (typeof TRANSMIT_MODES)[number];
  readonly rx: (typeof RECEIVE_MODES)[number];
  readonly tso: boolean;
  readonly gro: boolean;
  readonly zeroPass: boolean;
}

/** Which optional signals the site's LISP headers carry. A nonce and versions share one field. */
export interface LispSettings {
  readonly echoNonce: boolean;
  readonly mapVersions: boolean;
  readonly locatorStatus: boolean;
}

/** A cookie, HMAC or transform is both sent and required, so the two ends must agree on it. */
export interface GueSettings {
  /** 8, 16 or 32 bytes. It shares its field with `hmac`, so only one may be set. */
  readonly cookie?: Uint8Array;
  readonly hmac?: { readonly keyId: number; readonly key: Uint8Array };
  /** Encrypts the payload with AES-GCM. 16 or 32 bytes. */
  readonly transformKey?: Uint8Array;
  /** Further keys that are accepted but never sent, so that a key can be changed one router at a time. */
  readonly otherHmacs?: readonly NonNullable<GueSettings['hmac']>[];
  readonly otherTransformKeys?: readonly Uint8Array[];
  /** Cuts a packet that is too big into GUE fragments. */
  readonly fragment: boolean;
  readonly checksum: boolean;
  readonly natChecksum: boolean;
  readonly crc: boolean;
  /** Sends from the port on which the site receives, for stateful firewalls (GUE, section 5.6.1). */
  readonly fixedSourcePort?: boolean;
}

export interface GteSettings {
  /**
   * `network`, the default, sends whole packets, and `variant1` does so with no GUE header.
   * `transport` leaves out the IP header of each packet that is between the connection's own addresses.
   */
  readonly flavour?: 'network' | 'variant1' | 'transport';
  /** 1 to 4 bytes. */
  readonly lengthSize?: number;
  /** Sends a connection's GUE header once, as a template. */
  readonly template?: boolean;
}

/** A plane that is not named has its usual port. */
export type Ports = Readonly<Partial<Record<PlaneName, number>>>;

/** What fits beside the RCO option in Geneve's 252 bytes, counting 4 for each option's header. */
export const MAX_GENEVE_OPTIONS_LENGTH = 244;
export const MAX_IOAM_SLOTS = 32;

/** All that the engine knows about one site. */
export interface SiteSettings {
  readonly eids: readonly Prefix[];
  readonly rlocs: readonly Address[];
  readonly instance: number;
  /** What the site accepts, in the order that it prefers to send. */
  readonly planes: readonly PlaneName[];
  /** Those of a site with a secret, which may neither send nor accept any other. */
  readonly protectedPlanes?: readonly PlaneName[];
  /** Those that its secret rules out, on which a peer that lacks it may still be sending. */
  readonly planesLeftOut: readonly PlaneName[];
  readonly ports: Ports;
  /** Those that the site has just left, on which packets may still be under way. */
  readonly formerPorts?: readonly Ports[];
  readonly rco: boolean;
  readonly nic: NicSettings;
  /** An IPv6 prefix of 32, 40, 48, 56 or 64 bits. */
  readonly compactPrefix?: Prefix;
  /** An IPv6 /64. */
  readonly compact2Prefix?: Prefix;
  /** Whether to send an outer UDP checksum over IPv4. RCO needs one. */
  readonly udpChecksum: boolean;
  /** The IPv6 locators with which the site exchanges zero UDP checksums (LISP-GPE, section 4.3.1). */
  readonly zeroChecksumPeers: readonly Address[];
  /** Adds a GRE checksum to NVGRE, which departs from RFC 7637 and lets it carry RCO. */
  readonly greChecksum: boolean;
  /** A 16-bit group policy to send on VXLAN, VXLAN-GPE and LISP-GPE. */
  readonly groupPolicy?: number;
  /** The source groups whose packets it drops. A packet with none is in group 0. */
  readonly refuseGroups: readonly number[];
  /** An iOAM trace to send on LISP-GPE and VXLAN-GPE, with a 24-bit node id and room for `slots` nodes. */
  readonly ioam?: { readonly nodeId: number; readonly slots: number };
  /** Sent on Geneve, and known when they arrive. */
  readonly geneveOptions: readonly GeneveOption[];
  /** Maps a frame's 802.1Q priority to the outer traffic class (LISP-GPE, section 4.4). */
  readonly vlanPriority: boolean;
  /** The instance into which each VLAN's frames are sent. Others go into the site's own. */
  readonly vlanInstances: ReadonlyMap<number, number>;
  /** The instances of `vlanInstances` in which the site also registers, and accepts frames. */
  readonly trunkInstances: readonly number[];
  readonly lisp: LispSettings;
  readonly gue: GueSettings;
  readonly gte: GteSettings;
}

export const DEFAULT_SETTINGS: SiteSettings = {
  eids: [],
  rlocs: [],
  instance: 0,
  planes: ['lisp-gpe', 'lisp'],
  planesLeftOut: [],
  ports: {},
  rco: false,
  nic: { tx: 'generic', rx: 'complete', tso: false, gro: false, zeroPass: false },
  udpChecksum: true,
  zeroChecksumPeers: [],
  greChecksum: false,
  refuseGroups: [],
  geneveOptions: [],
  vlanPriority: false,
  vlanInstances: new Map(),
  trunkInstances: [],
  lisp: { echoNonce: false, mapVersions: false, locatorStatus: false },
  gue: { fragment: false, checksum: false, natChecksum: false, crc: false, fixedSourcePort: false },
  gte: { flavour: 'network', lengthSize: 4, template: false },
};
