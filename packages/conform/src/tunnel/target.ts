// What the user says of the tunnel under test, checked and put in order.

import { type Address, formatAddress, formatPrefix, type Prefix } from '@underpass/codecs';
import { compact, prefixMatches } from '@underpass/codecs/wire';
import { PLANES, type Plane, type PlaneName } from '@underpass/dataplane';
import type { Bounds } from '../case.ts';
import { versionOf } from '../packets.ts';
import type { Recording } from '../recording.ts';

export interface TunnelOptions extends Bounds {
  readonly plane: PlaneName;
  /** Our locator, which is an address of this host, and the peer's. */
  readonly local: Address;
  readonly remote: Address;
  /** Our inner address, and that of a host behind the peer. Each has one for either IP version, or for both. */
  readonly from: readonly Address[];
  readonly to: readonly Address[];
  /** Where frames are carried: the gateway behind the peer through which `to` is reached. */
  readonly via?: readonly Address[] | undefined;
  readonly instance?: number | undefined;
  /** On which both ends receive. */
  readonly port?: number | undefined;
  /** Of the underlay. If not given, that of the route to the peer, up to 1500. */
  readonly mtu?: number | undefined;
  /** The two locator prefixes of a compact plane. */
  readonly localPrefix?: Prefix | undefined;
  readonly remotePrefix?: Prefix | undefined;
  readonly recording?: Recording | undefined;
  /** Judges LISP-GPE by draft 07 and not by RFC 9305. */
  readonly draft?: boolean | undefined;
}

/** The inner addresses of one IP version. */
export interface Hosts {
  readonly version: number;
  readonly from: Address;
  readonly to: Address;
  /** Whose MAC address our frames go to. */
  readonly nextHop: Address;
}

export interface Target extends Omit<TunnelOptions, 'plane' | 'from' | 'to' | 'via'> {
  readonly plane: Plane;
  readonly instance: number;
  readonly port: number;
  /** The first is used wherever a case does not mind. */
  readonly hosts: readonly [Hosts, ...Hosts[]];
}

export function targetOf(options: TunnelOptions): Target {
  const { local, remote, from, to, via = [], instance = 0 } = options;
  const plane = PLANES[options.plane];
  if (local.length !== remote.length)
    throw new Error('--local and --remote must both be IPv4 or both be IPv6');
  for (const address of [local, remote, ...from, ...to, ...via]) requireUnicast(address);
  if (plane.name === 'gue1' && instance !== 0) throw new Error('GUE variant 1 has no field for an instance');
  if (options.draft && plane.name !== 'lisp-gpe')
    throw new Error(
      '--draft is for lisp-gpe, the only plane that has both a draft and an RFC to be judged by',
    );
  if (plane.port === 0 && options.port !== undefined) throw new Error(`${plane.name} has no port`);

  const [first, ...others] = [4, 6].flatMap((version) => hostsOf(version, options));
  if (!first) throw new Error('--from and --to are needed');
  if (plane.omitsInnerChecksum) checkCompact(options);
  else if (options.localPrefix || options.remotePrefix)
    throw new Error('only compact LISP has locator prefixes');
  return { ...options, plane, instance, port: options.port ?? plane.port, hosts: [first, ...others] };
}

/** A run must reach one machine, and no group of them. */
export function requireUnicast(address: Address): void {
  const [first = 0] = address;
  const isGroup = address.length === 4 ? first >= 224 : first === 0xff;
  if (isGroup || address.every((byte) => byte === 0)) {
    throw new Error(`${formatAddress(address)} is not the address of one host`);
  }
}

function hostsOf(version: number, options: TunnelOptions): Hosts[] {
  const [from, to, via] = (['from', 'to', 'via'] as const).map((name) => {
    const found = options[name]?.filter((address) => versionOf(address) === version) ?? [];
    if (found.length > 1) throw new Error(`--${name} takes one address of each IP version`);
    return found[0];
  });
  if (from && to) return [{ version, from, to, nextHop: via ?? to }];
  if (from || to || via) throw new Error(`IPv${version} inside the tunnel needs both a --from and a --to`);
  return [];
}

function checkCompact({ plane, local, remote, localPrefix, remotePrefix, to }: TunnelOptions): void {
  if (versionOf(local) !== 6) throw new Error(`${plane} needs IPv6 locators`);
  if (to.some((address) => versionOf(address) !== 4)) throw new Error(`${plane} carries only IPv4`);
  if (!localPrefix || !remotePrefix) throw new Error(`${plane} needs --local-prefix and --remote-prefix`);
  const lengths = plane === 'lisp-compact' ? compact.FORM_1_PREFIX_LENGTHS : [compact.FORM_2_PREFIX_LENGTH];
  for (const prefix of [localPrefix, remotePrefix]) {
    requireUnicast(prefix.address);
    if (
      versionOf(prefix.address) !== 6 ||
      !lengths.includes(prefix.length) ||
      prefix.length !== localPrefix.length
    )
      throw new Error(`${plane} needs two IPv6 prefixes of one length: ${lengths.join(', ')}`);
    if ([local, remote].some((locator) => prefixMatches(prefix, locator, 0)))
      throw new Error(`the locators must lie outside ${formatPrefix(prefix)}`);
  }
}
