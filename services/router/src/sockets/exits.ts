import type { Address } from '@underpass/codecs';
import { gte, Protocol } from '@underpass/codecs/wire';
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
import type { PeerTable } from '../peers/peer-table.ts';
import type { SitePlan } from '../plan.ts';
import { compactPrefixes, needsRawSocket } from '../site.ts';
import { type GteClientOptions, GteClients } from './gte-client.ts';
import { Sender, type SenderOptions } from './sender.ts';
import { SendingSockets } from './sending-sockets.ts';

/** NVGRE takes its FlowID from the source port, and Linux accepts only one key. */
const FIXED_FLOW_ID = [0];

/** For a connection that the far end opened. Many tunnels write to it, so none may settle anything for it. */
export const SHARED_STREAM = { socket: true, template: false, lengthSize: gte.DEFAULT_LENGTH_SIZE } as const;

export type ExitOptions = Omit<SenderOptions, 'sockets'> & GteClientOptions & { readonly peers: PeerTable };

/** The sockets and connections by which one site's packets leave. */
export class Exits {
  readonly sender: Sender;
  readonly streams: GteClients;
  readonly #options: ExitOptions;
  /** By IP version. */
  readonly #sockets = new Map<number, SendingSockets>();

  constructor(options: ExitOptions) {
    this.#options = options;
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
    if (tunnel.stream) this.#addMessage(packet, tunnel, false);
    else this.sender.add(packet, tunnel, mayFragment);
  }

  addProbe(packet: Packet, tunnel: Tunnel): void {
    if (tunnel.stream) this.#addMessage(packet, tunnel, true);
    else this.sender.add(packet, tunnel, false);
    this.streams.expectAnswer(tunnel);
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
      gte: receiver?.dialOnly ? SHARED_STREAM : { socket: 'pool' },
    };
  }

  close(): void {
    this.streams.close();
    for (const sockets of this.#sockets.values()) sockets.close();
  }

  #addMessage(message: Packet, tunnel: Tunnel, isUrgent: boolean): void {
    const { peers, onDrop } = this.#options;
    const peer = peers.reachedBy(tunnel);
    if (!peer?.site.dialOnly) {
      this.streams.add(message, tunnel);
      return;
    }
    const connection = peers.dialledIn.connectionTo(peer, tunnel);
    const onLost = (): void => onDrop(tunnel, 'io-error', 1);
    if (!connection) onDrop(tunnel, 'no-locator', 1);
    else if (!connection.writer.write(Buffer.from(message.bytes()), { isUrgent, onLost }))
      onDrop(tunnel, 'queue-full', 1);
  }
}
