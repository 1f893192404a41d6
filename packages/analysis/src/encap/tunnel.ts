import { type Address, type Prefix, parseAddress, parsePrefix } from '@underpass/codecs';
import { compact, ipv4, ipv6, Protocol } from '@underpass/codecs/wire';
import {
  DEFAULT_SETTINGS,
  type GteSettings,
  type Packet,
  PLANE_NAMES,
  PLANES,
  type PlaneName,
  Tunnel,
} from '@underpass/dataplane';

/** Documentation addresses (RFC 5737, RFC 3849). */
const DEFAULTS = {
  ipv4: { src: '192.0.2.1', dst: '192.0.2.2' },
  ipv6: { src: '2001:db8:ffff::1', dst: '2001:db8:ffff::2' },
  compact: { src: '2001:db8:c1:1::', dst: '2001:db8:c1:2::' },
} as const;
/** Fixed, so that one input always gives one output. */
const SEED = 0x55500001;
const MIN_IPV4_MTU = 68;
const MOST_HOST_PAIRS = 1024;

export interface TunnelChoice {
  readonly as: PlaneName;
  readonly src?: string;
  readonly dst?: string;
  readonly instance: number;
  readonly rco?: boolean;
  readonly mtu?: number;
  readonly port?: number;
  readonly variant?: number;
  readonly flavour?: 'network' | 'transport';
  readonly lengthSize?: number;
  readonly template?: boolean;
}

interface Ends {
  readonly source: Address;
  readonly destination: Address;
  readonly compactPrefix?: Prefix;
}

/** The tunnel that encap's options describe. Throws if they describe none. */
export function tunnelFor(choice: TunnelChoice): Tunnel {
  checkGte(choice);
  if (choice.port !== undefined && PLANES[choice.as].port === 0)
    throw new Error(`${choice.as} runs over GRE, which has no port`);
  const tunnel = build(choice);
  if (choice.rco && !carriesRco(tunnel)) {
    const able = PLANE_NAMES.filter((as) => carriesRco(build({ as, instance: 0, rco: true })));
    throw new Error(`${choice.as} has no way to announce RCO; these do: ${able.join(', ')}`);
  }
  if (choice.as === 'gue1' && choice.instance !== 0)
    throw new Error('gue1 has no field for an instance; use gue');
  const leastMtu = tunnel.overhead('ipv4', tunnel.rco) + MIN_IPV4_MTU;
  if (tunnel.mtu < leastMtu) throw new Error(`--mtu must be at least ${leastMtu} for this tunnel`);
  return tunnel;
}

/**
 * Gives a classified packet its tunnel. GTE's transport flavour runs between the hosts themselves, so unless
 * the ends are named, each pair of hosts gets a connection.
 */
export function tunnelChooser(choice: TunnelChoice, usual: Tunnel): (packet: Packet) => Tunnel {
  if (choice.flavour !== 'transport' || (choice.src ?? choice.dst) !== undefined) return () => usual;
  const byHosts = new Map<string, Tunnel>();
  return ({ ip, kind, memory }) => {
    if (kind === 'ethernet' || ip.version === 0) return usual;
    const addressAt = (at: number): Address => memory.bytes.slice(at, at + ip.addressLength);
    const ends = { source: addressAt(ip.source), destination: addressAt(ip.destination) };
    const key = `${ends.source}>${ends.destination}`;
    if (!byHosts.has(key) && byHosts.size < MOST_HOST_PAIRS) byHosts.set(key, build(choice, ends));
    return byHosts.get(key) ?? usual;
  };
}

function checkGte({ as: plane, variant, flavour, lengthSize, template, instance, rco }: TunnelChoice): void {
  if (plane !== 'gte' && (variant ?? flavour ?? lengthSize ?? template) !== undefined)
    throw new Error('--variant, --flavour, --length-size and --template are for --as gte');
  const needsHeader = {
    '--template': template,
    '--flavour transport': flavour === 'transport',
    '--instance': instance,
    '--rco': rco,
  };
  const [flag] = Object.entries(needsHeader).find(([, isGiven]) => isGiven) ?? [];
  if (variant === 1 && flag) throw new Error(`${flag} needs the GUE header, which --variant 1 leaves out`);
}

function build(choice: TunnelChoice, ends?: Ends): Tunnel {
  const { as: plane, instance, rco = false, mtu, port, variant, flavour, lengthSize, template } = choice;
  const { source, destination, ...prefix } =
    ends ?? (PLANES[plane].omitsInnerChecksum ? prefixEnds(choice) : addressEnds(choice));
  const gte: GteSettings = { flavour: variant === 1 ? 'variant1' : flavour, lengthSize, template };
  const greChecksum = rco && PLANES[plane].protocol === Protocol.gre;
  const site = { ...DEFAULT_SETTINGS, ...prefix, instance, rco, greChecksum, gte };
  return new Tunnel({ site, plane, source, destination, seed: SEED, peerRco: rco, mtu, port });
}

function carriesRco(tunnel: Tunnel): boolean {
  return tunnel.plane.carriesRemote(tunnel, 0);
}

function addressEnds({ src, dst }: TunnelChoice): Ends {
  const defaults = (src ?? dst)?.includes(':') ? DEFAULTS.ipv6 : DEFAULTS.ipv4;
  const source = ipAddress('--src', src ?? defaults.src);
  const destination = ipAddress('--dst', dst ?? defaults.dst);
  if (source.length !== destination.length)
    throw new Error('--src and --dst must both be IPv4 or both be IPv6');
  return { source, destination };
}

function ipAddress(option: string, text: string): Address {
  const address = parsed(option, () => parseAddress(text));
  if (address.length === ipv4.ADDRESS_LENGTH || address.length === ipv6.ADDRESS_LENGTH) return address;
  throw new Error(`${option}: "${text}" is not an IP address`);
}

function prefixEnds({ as: plane, src, dst }: TunnelChoice): Ends {
  const lengths = plane === 'lisp-compact' ? compact.FORM_1_PREFIX_LENGTHS : [compact.FORM_2_PREFIX_LENGTH];
  const locatorPrefix = (option: string, text: string): Prefix => {
    const prefix = text.includes(':')
      ? parsed(option, () => parsePrefix(text.includes('/') ? text : `${text}/64`))
      : undefined;
    if (prefix && lengths.includes(prefix.length)) return prefix;
    throw new Error(
      `${option}: ${plane} needs an IPv6 prefix of length ${lengths.join(', ')}, not "${text}"`,
    );
  };
  const source = locatorPrefix('--src', src ?? DEFAULTS.compact.src);
  const destination = locatorPrefix('--dst', dst ?? DEFAULTS.compact.dst);
  if (source.length !== destination.length)
    throw new Error('--src and --dst must be prefixes of the same length');
  return { source: source.address, destination: destination.address, compactPrefix: source };
}

function parsed<Value>(option: string, parse: () => Value): Value {
  try {
    return parse();
  } catch (error) {
    throw new Error(`${option}: ${error instanceof Error ? error.message : error}`, { cause: error });
  }
}
