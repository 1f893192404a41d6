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
import type { Pacer } from '../pacer.ts';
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
interface Setting {
  readonly kind: RouteKind | 'address';
  readonly prefix: Prefix;
  /** Whose prefix it is. */
  readonly site: string;
}

function settingsOf({ site, settings, peers }: SitePlan): Map<string, Setting> {
  const all: Setting[] = [
    ...site.addresses.map((prefix) => ({ kind: 'address' as const, prefix, site: site.name })),
    // A local route makes the host take packets for every address of the prefix.
    ...compactPrefixes(settings).map((prefix) => ({ kind: 'local' as const, prefix, site: site.name })),
    ...peers.flatMap(({ name, eids }) =>
      eids
        .filter(({ address }) => address.length !== ethernet.ADDRESS_LENGTH)
        .map((prefix) => ({ kind: 'unicast' as const, prefix, site: name })),
    ),
  ];
  return new Map(all.map((setting) => [`${setting.kind} ${formatPrefix(setting.prefix)}`, setting]));
}

/** Gives the device its MTU, addresses and routes, and gives them again whenever the kernel has taken them away. */
export class DeviceKeeper {
  /** A device that has been moved to another namespace is out of sight, and is taken to be up. */
  isUp = true;
  readonly #device: Device;
  readonly #pacer: Pacer;
  readonly #log: Log;
  readonly #fixedMtu: number | undefined;
  readonly #news: DeviceNews;
  #settings = new Map<string, Setting>();
  #isHere = true;
  /** 0 until the device has been brought up. */
  #chosenMtu = 0;
  /** How many calls of `#restore` are under way. */
  #restoring = 0;
  /** The routes and addresses that have been added so far. */
  #added = 0;

  constructor(device: Device, plan: SitePlan, fixedMtu: number | undefined, pacer: Pacer, log: Log) {
    const { index, kind } = device;
    this.#device = device;
    this.#pacer = pacer;
    this.#log = log;
    this.#fixedMtu = fixedMtu;
    // A link-local address is no EID, so all that the kernel sent from it would be dropped.
    if (kind === 'tun') omitLinkLocalAddress(index);
    else setMacAddress(index, plan.site.macAddress);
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
    const prefixes = [...this.#settings.values()].flatMap((it) =>
      it.kind === 'unicast' && it.prefix.length > 0 ? it.prefix : [],
    );
    // The network's own address may be taken for a broadcast, so the one after it is asked about.
    const hostIn = ({ address, length }: Prefix): Address =>
      address.map((byte, at) => (at === address.length - 1 && length < address.length * 8 ? byte | 1 : byte));
    return prefixes.slice(0, MOST_ROUTES_CHECKED).filter((prefix) => deviceTowards(hostIn(prefix)) !== index);
  }

  /** Adds what the plan wants, and takes nothing away. It throws if the plan cannot work. */
  async prepare(plan: SitePlan): Promise<void> {
    const { index, name } = this.#device;
    if (this.#chosenMtu === 0) await this.#bringUp(plan);
    for (const [key, setting] of settingsOf(plan)) {
      if (this.#settings.has(key)) continue;
      this.#settings.set(key, setting);
      const whyNot = this.#apply(setting);
      const subject = `${formatPrefix(setting.prefix)} of site ${setting.site}`;
      const verb = setting.kind === 'address' ? 'given to' : 'routed into';
      if (whyNot) this.#log.warn(`${subject} is not ${verb} ${name}: ${whyNot}`);
      await this.#pacer.letPacketsPass();
    }
    for (const { rloc, source } of locatorPairs(plan)) {
      await this.#pacer.letPacketsPass();
      // What a name resolves to must not hold up the other peers, so that loop is left for `status` to report.
      if (rloc.host || deviceTowards(rloc.address, source) !== index) continue;
      throw new Error(
        `the RLOC ${formatAddress(rloc.address)} lies in an EID prefix, so the tunnel would be routed into itself; ` +
          'give the RLOC a more specific route',
      );
    }
  }

  /** Takes away what the plan does not want. */
  async commit(plan: SitePlan): Promise<void> {
    const { index } = this.#device;
    const former = this.#settings;
    this.#settings = settingsOf(plan);
    for (const [key, { kind, prefix }] of former) {
      if (this.#settings.has(key)) continue;
      if (kind === 'address') removeAddress(prefix, index);
      else removeRoute(kind, prefix, index);
      await this.#pacer.letPacketsPass();
    }
    // An MTU that someone has set by hand stays until there is a reason to choose anew.
    const mtu = await this.#chooseMtu(plan);
    if (mtu !== this.#chosenMtu && this.#isHere) setMtu(index, mtu);
    this.#chosenMtu = mtu;
    await this.#restore();
  }

  tick(): void {
    const isWanted = (prefix: Prefix): boolean =>
      ['unicast', 'local'].some((kind) => this.#settings.has(`${kind} ${formatPrefix(prefix)}`));
    if (this.#restoring === 0 && this.#news.take(isWanted)) void this.#restore();
  }

  close(): void {
    this.#settings.clear();
    this.#news.close();
  }

  async #bringUp(plan: SitePlan): Promise<void> {
    const device = this.#device;
    device.mtu = this.#chosenMtu = await this.#chooseMtu(plan);
    const code = bringUp(device.index, device.mtu, QUEUE_LENGTH);
    if (code !== 0) throw new SystemError(`bring ${device.name} up with an MTU of ${device.mtu}`, code);
  }

  async #chooseMtu(plan: SitePlan): Promise<number> {
    const { index, kind } = this.#device;
    const underlay = await underlayMtu(plan, this.#pacer);
    // A large packet's segments, with their headers, should fit one UDP GSO message.
    limitSegments(index, Math.min(MOST_TRAIN_SEGMENTS, Math.floor(ip.MAX_LENGTH / underlay)));
    return this.#fixedMtu ?? deviceMtu(plan.settings, kind, underlay);
  }

  async #restore(): Promise<void> {
    const device = this.#device;
    this.#restoring++;
    try {
      const link = readLink(device.index);
      const isUp = link?.up ?? true;
      if (link && isUp !== this.isUp)
        this.#log.warn(`the device ${device.name} is ${isUp ? 'up again, with its routes' : 'down'}`);
      const wasUp = this.isUp;
      this.isUp = isUp;
      this.#isHere = link !== undefined;
      device.mtu = link?.mtu ?? device.mtu;
      const missing: string[] = [];
      for (const [key, setting] of [...this.#settings]) {
        // A reload may have come meanwhile.
        const before = this.#added;
        if (this.#settings.has(key)) this.#apply(setting);
        if (wasUp && this.#added > before) missing.push(formatPrefix(setting.prefix));
        await this.#pacer.letPacketsPass();
      }
      const more = missing.length > 1 ? ` and ${missing.length - 1} more` : '';
      if (missing.length > 0)
        this.#log.warn(`put back ${missing[0]}${more}, which had gone from ${device.name}`);
    } catch (error) {
      this.#log.warn(messageOf(error));
    }
    this.#restoring--;
  }

  /** Returns why it was left out, if it was. */
  #apply({ kind, prefix }: Setting): string | undefined {
    const { index, name } = this.#device;
    if (!this.isUp || !this.#isHere) return undefined;
    if (kind === 'unicast' && prefix.length === 0) return 'the router never takes the default route';
    const code = kind === 'address' ? addAddress(prefix, index) : addRoute(kind, prefix, index);
    if (code === 0) {
      this.#added++;
      return undefined;
    }
    if (code === EEXIST) return kind === 'unicast' ? 'it already has a route' : undefined;
    if (NO_IPV6.includes(code) && versionOf(prefix.address) === 6) return 'IPv6 is turned off';
    const action = kind === 'address' ? `give ${name} the address` : `give ${name} a ${kind} route for`;
    throw new SystemError(`${action} ${formatPrefix(prefix)}`, code);
  }
}
