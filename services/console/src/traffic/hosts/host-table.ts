import type { Writable } from 'node:stream';
import type { Address } from '@underpass/codecs';
import { Arena, Batch, type DropReason, locateIp, type Packet } from '@underpass/dataplane';
import { loadPackets, type Message } from '@underpass/fabric';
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
  readonly since: Date;
  readonly downlink: Writable;
  /** Of what it sent. */
  readonly tally: Tally;
  received: number;
}

/** A site is in one instance, so its table of addresses needs none. */
const keyOf = (address: Address): InstancePrefix => ({ ...hostPrefix(address), instance: 0 });

/** The attached hosts, and the last hop to them. */
export class HostTable {
  readonly #hosts = new Map<string, Host>();
  readonly #bySite = new Map<string, PrefixTrie<Host>>();
  readonly #plans = new WeakMap<Topology, AddressPlan>();
  readonly #topology: ServiceContext['topology'];
  readonly #arena = new Arena();
  readonly #arrived = new Batch();

  constructor({ topology, metrics }: ServiceContext) {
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

  /** Throws a Problem if there is no room or no address for it. */
  attach(id: string, site: Site, query: HostQuery, downlink: Writable): Host {
    // A host that comes back may find its last connection, whose end the console has not noticed.
    const former = this.#hosts.get(id);
    if (former) this.#cutOff(former);
    if (this.#hosts.size >= MOST_HOSTS)
      throw new Problem(429, `${MOST_HOSTS} hosts are attached, which is the limit`);

    const neighbours = this.#bySite.get(site.name) ?? new PrefixTrie<Host>();
    const addresses = this.#plan().assign(
      site,
      query,
      (address) => neighbours.get(keyOf(address)) !== undefined,
    );
    const { program } = query;
    const host = {
      id,
      site: site.name,
      addresses,
      program,
      since: new Date(),
      downlink,
      tally: new Tally(),
      received: 0,
    };
    for (const address of addresses) neighbours.set(keyOf(address), host);
    this.#bySite.set(site.name, neighbours);
    this.#hosts.set(id, host);
    return host;
  }

  /** Frees its addresses. Calling it again does nothing. */
  detach(host: Host): void {
    if (this.#hosts.get(host.id) !== host) return;
    this.#hosts.delete(host.id);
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
    const arrived = this.#arrived;
    this.#arena.reset();
    arrived.clear();
    loadPackets(packets, this.#arena, arrived);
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

  handTo(host: Host, batch: Batch): void {
    if (batch.count === 0 || isBehind(host) || this.#hosts.get(host.id) !== host) return;
    host.received += batch.count;
    host.downlink.write(encodePackets(batch));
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
      if (!site || site.external || !host.addresses.every((address) => this.#plan().isOf(site, address)))
        this.#cutOff(host);
    }
  }
}

export function isBehind({ downlink }: Host): boolean {
  return downlink.writableLength > MOST_UNREAD_BYTES;
}
