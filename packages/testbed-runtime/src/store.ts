import { setTimeout as sleep } from 'node:timers/promises';
import type { KV } from '@nats-io/kv';
import { type Fabric, subjectOf } from '@underpass/fabric';
import type { Shell } from '@underpass/service-kit';
import { messageOf } from '@underpass/service-kit';
import type { Topology } from '@underpass/topology';
import { openBucket, StoreRefusal } from './bucket.ts';
import { LeaseHolder } from './lease-holder.ts';
import { LeaseStore } from './lease-store.ts';
import { LiveTopology } from './live-topology.ts';
import type { Member } from './messages.ts';
import { isPacketRole } from './roles.ts';
import { SiteKeys } from './site-keys.ts';

const BUCKET = 'underpass-settings';
const BUCKET_BYTES = 16 * 1024 * 1024;
/** Said by a process that has mended the stored topology, so that the others need not wait to read it. */
const REWRITTEN_SUBJECT = subjectOf('fleet', 'rewritten');
const RETRY_MS = 200;
const TIMEOUT_MS = 2000;
/** Only needed if a console died between storing a change and handing it out, or the bucket was removed. */
const REFRESH_MS = 5000;

/**
 * What a testbed's processes must agree on. The broker's store decides. If it has lost what it held, the
 * first process to notice writes that again.
 */
export class SettingsStore {
  readonly keys = new SiteKeys();
  readonly topology: LiveTopology;
  readonly leases: LeaseStore;
  /** Only a process that packets pass through has one. */
  readonly lease: LeaseHolder | undefined;
  readonly #fabric: Fabric;
  readonly #shell: Shell;
  readonly #replicas: number;
  /** Set from a loss of the broker until its store is known to agree with this process. */
  #doubt: string | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(shell: Shell, fabric: Fabric, start: { topology: Topology; member: Member; replicas: number }) {
    this.#fabric = fabric;
    this.#shell = shell;
    this.#replicas = start.replicas;
    const { id, role, replica, sites, origin } = start.member;
    this.topology = new LiveTopology(start.topology, origin, () => this.#open());
    this.leases = new LeaseStore(fabric, () => this.#open());
    this.lease = isPacketRole(role)
      ? new LeaseHolder(fabric, this.leases, shell.log, { id, role, index: replica.index, sites })
      : undefined;
  }

  load(signal: AbortSignal): Promise<void> {
    return this.#persist(signal, async () => {
      const settings = await this.#open();
      if (await this.topology.discardForeign(settings)) this.#tellOthers();
      await this.#sync(settings);
      await this.lease?.reserve();
    });
  }

  /** Resolves once this process has its share of the flows. */
  takeShare(signal: AbortSignal): Promise<void> {
    return this.#persist(signal, async () => this.lease?.serve(() => this.#refresh()));
  }

  /** Keeps this process and the store level from now on. Resolves after the first try. */
  follow(): Promise<void> {
    const fabric = this.#fabric;
    fabric.subscribe(REWRITTEN_SUBJECT, () => void this.#refresh());
    fabric.onConnectionChange(() => {
      this.#doubt = 'it has not been read yet';
      void this.#refresh();
    });
    this.#shell.addReadinessCheck(() =>
      fabric.connected && this.#doubt
        ? `the broker's store may have lost the settings: ${this.#doubt}`
        : undefined,
    );
    return this.#refresh();
  }

  /** Waits for the store: a cluster accepts connections before it has elected the leaders that it needs. */
  async #persist(signal: AbortSignal, attempt: () => Promise<void>): Promise<void> {
    for (let failures = 0, reported = ''; ; failures++) {
      try {
        return await attempt();
      } catch (error) {
        if (error instanceof StoreRefusal) throw error;
        const reason = messageOf(error);
        if (failures > 0 && reason !== reported) {
          this.#shell.log.warn(`waiting for the broker's store (is JetStream on?): ${reason}`);
          reported = reason;
        }
        await sleep(RETRY_MS, undefined, { signal });
      }
    }
  }

  /** Reads go to the stream's leader, so they are never stale. */
  #open(): Promise<KV> {
    return openBucket(this.#fabric, BUCKET, {
      history: 1,
      replicas: this.#replicas,
      bytesIfRequired: BUCKET_BYTES,
      allow_direct: false,
      timeout: TIMEOUT_MS,
    });
  }

  async #sync(settings: KV): Promise<void> {
    await this.keys.sync(settings);
    if (await this.topology.sync(settings)) this.#tellOthers();
    await (this.lease?.sync(settings) ?? this.leases.change(() => undefined, settings));
  }

  #tellOthers(): void {
    this.#fabric.publish(REWRITTEN_SUBJECT, new Uint8Array());
  }

  /** While the broker is away it stops, and the reconnection starts it again. */
  async #refresh(): Promise<void> {
    if (!this.#fabric.connected) return;
    try {
      await this.#sync(await this.#open());
      this.#doubt = undefined;
    } catch (error) {
      this.#doubt &&= messageOf(error);
      this.#shell.log.debug(`cannot refresh the settings: ${messageOf(error)}`);
    }
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#refresh(), this.#doubt ? RETRY_MS : REFRESH_MS).unref();
  }
}
