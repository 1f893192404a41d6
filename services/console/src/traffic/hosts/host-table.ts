import type { Writable } from 'node:stream';
import { type Address, formatAddress } from '@underpass/codecs';
import { sameAddress } from '@underpass/codecs/wire';
import { Arena, Batch, type DropReason, locateIp, type Packet } from '@underpass/dataplane';
import { loadPackets, type Message, recordHop } from '@underpass/fabric';
import { encodePackets } from '@underpass/fabric/packet-stream';
import { type InstancePrefix, PrefixTrie } from '@underpass/mapping';
import { Problem } from '@underpass/service-kit';
import type { ServiceContext } from '@underpass/testbed-runtime';
import type { Site, Topology } from '@underpass/topology';
import type { HostQuery } from '../../api/hosts.ts';
import { Tally } from '../../tally.ts';
import { AddressPlan, hostPrefix } from './addresses.ts';

const MOST_HOSTS = 1024;
/** Packets for a host that is this far behind in reading are dropped. */
const MOST_UNREAD_BYTES = 4 * 1024 * 1024;

/** A program's network namespace, at the far end of a stream. */
export interface Host {
  readonly id: string;
  readonly site: string;
  readonly addresses: readonly Address[];
  readonly program: string;
  /** It has replaced the site's tunnel endpoint, and its addresses are the site's locators. */
  readonly underlay: boolean;
  readonly since: Date;
  readonly downlink: Writable;
  /** Of what it sent. */
  readonly tally: Tally;
  received: number;
}

/** A site is in one instance, so its table of addresses needs none. */
const keyOf = (address: Address): InstancePrefix => ({ ...hostPrefix(address), instance: 0 });

const isLocator = ({ rlocs }: Site, address: Address): boolean =>
  rlocs.some((rloc) => sameAddress(rloc.address, address));

export interface HostEvents {
  /** The result of `replacedSites` has changed. */
  onReplacement(): void;
  onDrop(site: string, reason: DropReason): void;
}

/** The attached programs, and the last hop to them. */
export class HostTable {
  readonly #hosts = new Map<string, Host>();
  readonly #bySite = new Map<string, PrefixTrie<Host>>();
  /** The programs that have replaced a site, by its name. */
  readonly #endpoints = new Map<string, Host>();
  readonly #events: HostEvents;
  readonly #plans = new WeakMap<Topology, AddressPlan>();
  readonly #topology: ServiceContext['topology'];
  readonly #arena = new Arena();
  readonly #arrived = new Batch();

  constructor({ topology, metrics }: ServiceContext, events: HostEvents) {
    this.#events = events;
    this.#topology = topology;
    topology.onChange((next) => this.#detachStrays(next));
    metrics.gauge(
      { name: 'underpass_attached_hosts', help: 'Programs that are attached as hosts', labels: ['site'] },
      () => this.list().map(({ site }) => [{ site }, 1]),
    );
  }

  list(): Host[] {
    return [...this.#hosts.values()];
  }

  get(id: string): Host | undefined {
    return this.#hosts.get(id);
  }

  replacedSites(): string[] {
    return [...this.#endpoints.keys()];
  }

  /** Throws a Problem if there is no room or no address for it. */
  attach(id: string, site: Site, query: HostQuery, downlink: Writable): Host {
    // A host that comes back may find its last connection, whose end the console has not noticed.
    const former = this.#hosts.get(id);
    if (former) this.#cutOff(former);
    if (this.#hosts.size >= MOST_HOSTS)
      throw new Problem(429, `${MOST_HOSTS} hosts are attached, which is the limit`);

    const neighbours = this.#bySite.get(site.name) ?? new PrefixTrie<Host>();
    const { program, underlay } = query;
    const isTaken = (address: Address): boolean => neighbours.get(keyOf(address)) !== undefined;
    const addresses = underlay ? this.#takeLocators(site, query) : this.#plan().assign(site, query, isTaken);
    const host = {
      id,
      site: site.name,
      addresses,
      program,
      underlay,
      since: new Date(),
      downlink,
      tally: new Tally(),
      received: 0,
    };
    this.#hosts.set(id, host);
    if (underlay) {
      this.#endpoints.set(site.name, host);
      this.#events.onReplacement();
    } else {
      for (const address of addresses) neighbours.set(keyOf(address), host);
      this.#bySite.set(site.name, neighbours);
    }
    return host;
  }

  /** Frees its addresses. Calling it again does nothing. */
  detach(host: Host): void {
    if (this.#hosts.get(host.id) !== host) return;
    this.#hosts.delete(host.id);
    if (host.underlay) {
      this.#endpoints.delete(host.site);
      this.#events.onReplacement();
      return;
    }
    const neighbours = this.#bySite.get(host.site);
    for (const address of host.addresses) neighbours?.delete(keyOf(address));
    if (neighbours?.size === 0) this.#bySite.delete(host.site);
  }

  /** The host at that site to which a packet is addressed. */
  receiverOf(site: string, packet: Packet): Host | undefined {
    if ((packet.kind !== 'ipv4' && packet.kind !== 'ipv6') || !locateIp(packet)) return undefined;
    const { destination, addressLength } = packet.ip;
    return this.#bySite.get(site)?.lookup(0, packet.memory.bytes, destination, addressLength);
  }

  /** Hands each packet that reached a site to its host. Returns, by id, why any was not. */
  deliver({ envelope, packets }: Message): Map<number, DropReason> {
    const refusals = new Map<number, DropReason>();
    const batches = new Map<Host, Batch>();
    const arrived = this.#load(packets);
    for (let index = 0; index < arrived.count; index++) {
      const packet = arrived.at(index);
      const host = this.receiverOf(envelope.to, packet);
      if (host === undefined || isBehind(host)) {
        refusals.set(packet.id, host ? 'queue-full' : 'no-host');
        continue;
      }
      if (!batches.has(host)) batches.set(host, new Batch());
      batches.get(host)?.add(packet);
    }
    for (const [host, batch] of batches) this.handTo(host, batch);
    return refusals;
  }

  /**
   * Hands frames to the program that has replaced the site at which they arrived. They are still in their
   * tunnel, so the message that is returned for their sender has a verdict in place of each.
   */
  deliverFrames({ envelope, packets }: Message): Message {
    const { to: site, probe: isControl } = envelope;
    const frames = this.#load(packets);
    const host = this.#endpoints.get(site);
    const refusal = host === undefined ? 'no-host' : isBehind(host) ? 'queue-full' : undefined;
    if (host && !refusal) {
      host.downlink.write(encodePackets(frames));
      if (!isControl) host.received += frames.count;
    }
    const dropped = new Set(envelope.verdicts.map(({ id }) => id));
    for (const id of new Set(frames.packets().map(({ id }) => id))) {
      envelope.verdicts.push({ id, reason: refusal ?? 'merged' });
      if (refusal && !isControl && !dropped.has(id)) this.#events.onDrop(site, refusal);
    }
    const step = { service: 'console', site, step: 'deliver' };
    if (refusal) envelope.trace?.hops.push({ ...step, count: 0, reason: refusal });
    else
      recordHop(
        envelope,
        { ...step, notes: ['The frame goes to the program that has replaced the site.'] },
        frames,
      );
    return { envelope, packets: new Uint8Array(0) };
  }

  handTo(host: Host, batch: Batch): void {
    if (batch.count === 0 || isBehind(host) || this.#hosts.get(host.id) !== host) return;
    host.received += batch.count;
    host.downlink.write(encodePackets(batch));
  }

  #load(packets: Uint8Array): Batch {
    this.#arena.reset();
    this.#arrived.clear();
    loadPackets(packets, this.#arena, this.#arrived);
    return this.#arrived;
  }

  /** A program that attaches again names the locators that its device already holds. */
  #takeLocators(site: Site, { addresses }: HostQuery): Address[] {
    const holder = this.#endpoints.get(site.name);
    if (holder) {
      throw new Problem(409, `the program "${holder.program}" has already replaced site "${site.name}"`, {
        field: 'site',
      });
    }
    const stray = addresses?.find((address) => !isLocator(site, address));
    if (stray) {
      throw new Problem(400, `${formatAddress(stray)} is not a locator of site "${site.name}"`, {
        field: 'addresses',
      });
    }
    return addresses ?? site.rlocs.map(({ address }) => address);
  }

  #plan(): AddressPlan {
    const { current } = this.#topology;
    const plan = this.#plans.get(current) ?? new AddressPlan(current);
    this.#plans.set(current, plan);
    return plan;
  }

  #cutOff(host: Host): void {
    this.detach(host);
    host.downlink.destroy();
  }

  /** They hear the cause when they try to attach again. */
  #detachStrays({ sites }: Topology): void {
    for (const host of this.list()) {
      const site = sites.get(host.site);
      const isOf = (owner: Site, address: Address): boolean =>
        host.underlay ? isLocator(owner, address) : this.#plan().isOf(owner, address);
      if (!site || site.external || !host.addresses.every((address) => isOf(site, address)))
        this.#cutOff(host);
    }
  }
}

export function isBehind({ downlink }: Host): boolean {
  return downlink.writableLength > MOST_UNREAD_BYTES;
}
