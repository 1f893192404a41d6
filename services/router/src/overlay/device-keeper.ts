import { constants } from 'node:os';
import { type Address, formatAddress, formatPrefix, type Prefix } from '@underpass/codecs';
import { ethernet, ip } from '@underpass/codecs/wire';
import { MOST_TRAIN_SEGMENTS } from '@underpass/dataplane';
import {
  addAddress,
  addRoute,
  bringUp,
  type Device,
  DeviceNews,
  deviceTowards,
  limitSegments,
  omitLinkLocalAddress,
  type RouteKind,
  readLink,
  removeAddress,
  removeRoute,
  SystemError,
  setMacAddress,
  setMtu,
  versionOf,
} from '@underpass/linux';
import { type Log, messageOf } from '@underpass/service-kit';
import type { SitePlan } from '../plan.ts';
import { compactPrefixes } from '../site.ts';
import { deviceMtu, locatorPairs, underlayMtu } from './device-mtu.ts';

const { EEXIST, EAFNOSUPPORT, EOPNOTSUPP, EACCES, EINVAL } = constants.errno;

const QUEUE_LENGTH = 1000;
/** Each costs a request to the kernel, during which no packet moves. */
const MOST_ROUTES_CHECKED = 500;
/** What the kernel says when IPv6 is off on the host or the device. */
const NO_IPV6 = [EAFNOSUPPORT, EOPNOTSUPP, EACCES, EINVAL];

/** An address or a route that goes with the device. */
interface Fitting {
  readonly kind: RouteKind | 'address';
  readonly prefix: Prefix;
  /** Whose prefix it is. */
  readonly site: string;
}

function fittingsOf({ site, settings, peers }: SitePlan): Map<string, Fitting> {
  const fittings: Fitting[] = [
    ...site.addresses.map((prefix) => ({ kind: 'address' as const, prefix, site: site.name })),
    // A local route makes the host take packets for every address of the prefix.
    ...compactPrefixes(settings).map((prefix) => ({ kind: 'local' as const, prefix, site: site.name })),
    ...peers.flatMap(({ name, eids }) =>
      eids
        .filter(({ address }) => address.length !== ethernet.ADDRESS_LENGTH)
        .map((prefix) => ({ kind: 'unicast' as const, prefix, site: name })),
    ),
  ];
  return new Map(fittings.map((fitting) => [`${fitting.kind} ${formatPrefix(fitting.prefix)}`, fitting]));
}

/** Gives the device its MTU, addresses and routes, and gives them again whenever the kernel has taken them away. */
export class DeviceKeeper {
  /** A device that has been moved to another namespace is out of sight, and is taken to be up. */
  isUp = true;
  readonly #device: Device;
  readonly #log: Log;
  readonly #fixedMtu: number | undefined;
  readonly #news: DeviceNews;
  #fittings = new Map<string, Fitting>();
  #isHere = true;
  #chosenMtu = 0;

  constructor(device: Device, plan: SitePlan, fixedMtu: number | undefined, log: Log) {
    const { index, kind, name } = device;
    this.#device = device;
    this.#log = log;
    this.#fixedMtu = fixedMtu;
    // A link-local address is no EID, so all that the kernel sent from it would be dropped.
    if (kind === 'tun') omitLinkLocalAddress(index);
    else setMacAddress(index, plan.site.macAddress);
    device.mtu = this.#chosenMtu = this.#chooseMtu(plan);
    const code = bringUp(index, device.mtu, QUEUE_LENGTH);
    if (code !== 0) throw new SystemError(`bring ${name} up with an MTU of ${device.mtu}`, code);
    this.#news = new DeviceNews(index);
  }

  /** Packets that the kernel could not queue for the router to read. */
  get drops(): number {
    return readLink(this.#device.index)?.transmitDrops ?? 0;
  }

  /** Of the first peers' prefixes, those for which another route wins. A TAP device may be a bridge's port. */
  routedElsewhere(): Prefix[] {
    const { index, kind } = this.#device;
    if (kind === 'tap' || !this.isUp || !this.#isHere) return [];
    const prefixes = [...this.#fittings.values()].flatMap((it) =>
      it.kind === 'unicast' && it.prefix.length > 0 ? it.prefix : [],
    );
    // The network's own address may be taken for a broadcast, so the one after it is asked about.
    const hostIn = ({ address, length }: Prefix): Address =>
      address.map((byte, at) => (at === address.length - 1 && length < address.length * 8 ? byte | 1 : byte));
    return prefixes.slice(0, MOST_ROUTES_CHECKED).filter((prefix) => deviceTowards(hostIn(prefix)) !== index);
  }

  /** Adds what the plan wants, and takes nothing away. It throws if the plan cannot work. */
  prepare(plan: SitePlan): void {
    const { index, name } = this.#device;
    for (const [key, fitting] of fittingsOf(plan)) {
      if (this.#fittings.has(key)) continue;
      this.#fittings.set(key, fitting);
      const whyNot = this.#fit(fitting);
      const subject = `${formatPrefix(fitting.prefix)} of site ${fitting.site}`;
      const verb = fitting.kind === 'address' ? 'given to' : 'routed into';
      if (whyNot) this.#log.warn(`${subject} is not ${verb} ${name}: ${whyNot}`);
    }
    // What a name resolves to must not hold up the other peers, so that loop is left for `status` to report.
    const swallowed = locatorPairs(plan).find(
      ({ rloc, source }) => !rloc.host && deviceTowards(rloc.address, source) === index,
    );
    if (swallowed) {
      throw new Error(
        `the RLOC ${formatAddress(swallowed.rloc.address)} lies in an EID prefix, so the tunnel would be routed into itself; ` +
          'give the RLOC a more specific route',
      );
    }
  }

  /** Takes away what the plan does not want. */
  commit(plan: SitePlan): void {
    const { index } = this.#device;
    const wanted = fittingsOf(plan);
    for (const [key, { kind, prefix }] of this.#fittings) {
      if (wanted.has(key)) continue;
      if (kind === 'address') removeAddress(prefix, index);
      else removeRoute(kind, prefix, index);
    }
    this.#fittings = wanted;
    // An MTU that someone has set by hand stays until there is a reason to choose anew.
    const mtu = this.#chooseMtu(plan);
    if (mtu !== this.#chosenMtu && this.#isHere) setMtu(index, mtu);
    this.#chosenMtu = mtu;
    this.#restore();
  }

  tick(): void {
    const isWanted = (prefix: Prefix): boolean =>
      ['unicast', 'local'].some((kind) => this.#fittings.has(`${kind} ${formatPrefix(prefix)}`));
    if (this.#news.take(isWanted)) this.#restore();
  }

  close(): void {
    this.#news.close();
  }

  #chooseMtu(plan: SitePlan): number {
    const { index, kind } = this.#device;
    const underlay = underlayMtu(plan);
    // A large packet's segments, with their headers, should fit one UDP GSO message.
    limitSegments(index, Math.min(MOST_TRAIN_SEGMENTS, Math.floor(ip.MAX_LENGTH / underlay)));
    return this.#fixedMtu ?? deviceMtu(plan.settings, kind, underlay);
  }

  #restore(): void {
    const device = this.#device;
    try {
      const link = readLink(device.index);
      const isUp = link?.up ?? true;
      if (link && isUp !== this.isUp)
        this.#log.warn(`the device ${device.name} is ${isUp ? 'up again, with its routes' : 'down'}`);
      this.isUp = isUp;
      this.#isHere = link !== undefined;
      device.mtu = link?.mtu ?? device.mtu;
      for (const fitting of this.#fittings.values()) this.#fit(fitting);
    } catch (error) {
      this.#log.warn(messageOf(error));
    }
  }

  /** Returns why it was left out, if it was. */
  #fit({ kind, prefix }: Fitting): string | undefined {
    const { index, name } = this.#device;
    if (!this.isUp || !this.#isHere) return undefined;
    if (kind === 'unicast' && prefix.length === 0) return 'the router never takes the default route';
    const code = kind === 'address' ? addAddress(prefix, index) : addRoute(kind, prefix, index);
    if (code === 0) return undefined;
    if (code === EEXIST) return kind === 'unicast' ? 'it already has a route' : undefined;
    if (NO_IPV6.includes(code) && versionOf(prefix.address) === 6) return 'IPv6 is turned off';
    const action = kind === 'address' ? `give ${name} the address` : `give ${name} a ${kind} route for`;
    throw new SystemError(`${action} ${formatPrefix(prefix)}`, code);
  }
}
