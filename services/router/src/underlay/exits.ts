import type { Address } from '@underpass/codecs';
import { Protocol } from '@underpass/codecs/wire';
import {
  type Packet,
  PLANES,
  type PlaneName,
  portOf,
  type Tunnel,
  type TunnelOptions,
} from '@underpass/dataplane';
import { versionOf } from '@underpass/linux';
import type { Site } from '@underpass/topology';
import type { SitePlan } from '../plan.ts';
import { compactPrefixes, needsRawSocket } from '../site.ts';
import { type GteClientOptions, GteClients } from './gte-client.ts';
import { Sender, type SenderOptions } from './sender.ts';
import { SendingSockets } from './sending-sockets.ts';

/** NVGRE takes its FlowID from the source port, and Linux accepts only one key. */
const FIXED_FLOW_ID = [0];

export type ExitOptions = Omit<SenderOptions, 'sockets'> & GteClientOptions;

/** The sockets and connections by which one site's packets leave. */
export class Exits {
  readonly sender: Sender;
  readonly streams: GteClients;
  /** By IP version. */
  readonly #sockets = new Map<number, SendingSockets>();

  constructor(options: ExitOptions) {
    this.sender = new Sender({ ...options, sockets: this.#sockets });
    this.streams = new GteClients(options);
  }

  /** Opens the sockets that the plan needs and that are not yet open. */
  prepare({ settings }: SitePlan): void {
    const sources = [...settings.rlocs, ...compactPrefixes(settings).map(({ address }) => address)];
    for (const version of sources.map(versionOf)) {
      const sockets = this.#sockets.get(version) ?? new SendingSockets(version);
      this.#sockets.set(version, sockets);
      if (needsRawSocket(settings)) sockets.openRaw();
      this.sender.gso &&= sockets.supportsGso;
    }
  }

  /** A datagram must stay in the arena until the sender is flushed. */
  add(packet: Packet, tunnel: Tunnel, mayFragment: boolean): void {
    if (tunnel.stream) this.streams.add(packet, tunnel);
    else this.sender.add(packet, tunnel, mayFragment);
  }

  /** What these exits need of a tunnel. `receiver` is the site at its end, if the file has it. */
  optionsToward(
    destination: Address,
    plane: PlaneName,
    receiver: Site | undefined,
  ): Pick<TunnelOptions, 'port' | 'sourcePorts' | 'gte'> {
    const ports = this.#sockets.get(versionOf(destination))?.udp.keys() ?? [];
    return {
      port: portOf(receiver ?? { ports: {} }, plane),
      sourcePorts: PLANES[plane].protocol === Protocol.gre ? FIXED_FLOW_ID : [...ports],
      gte: { socket: 'pool' },
    };
  }

  close(): void {
    this.streams.close();
    for (const sockets of this.#sockets.values()) sockets.close();
  }
}
