import { sameAddress } from '@underpass/codecs/wire';
import { listenAsMapServer, listenControl, MAP_SERVER_ENDPOINT, sendControl } from '@underpass/fabric';
import { messageOf } from '@underpass/service-kit';
import type { ServiceContext } from '@underpass/testbed-runtime';
import {
  formatUdpEndpoint,
  listenAddresses,
  parseUdpEndpoint,
  type Topology,
  type UdpEndpoint,
} from '@underpass/topology';
import type { Dispatcher } from './dispatcher.ts';
import type { Peer } from './peer.ts';
import type { Refusals } from './refusals.ts';
import { UdpListener } from './udp/listener.ts';

/** Every server hears this endpoint, where the queue group gives a datagram to only one. */
const ALL_SERVERS = { ...MAP_SERVER_ENDPOINT, port: MAP_SERVER_ENDPOINT.port + 1 };

/** The broker, and the UDP socket if the topology asks for one. */
export class Transports {
  /** The entry of `mapServer.listen` that this server has taken. */
  listen: string | undefined;
  readonly #context: ServiceContext;
  readonly #refusals: Refusals;
  #udp: UdpListener | undefined;
  #dispatcher: Dispatcher | undefined;

  constructor(context: ServiceContext, refusals: Refusals) {
    this.#context = context;
    this.#refusals = refusals;
  }

  /** Takes the first address of `mapServer.listen` that it can, and stops the start if it can take none. */
  async bind(): Promise<void> {
    const topology = this.#context.topology.current;
    const failures: string[] = [];
    this.#context.onClose(() => this.#udp?.close());
    for (const listen of listenAddresses(topology.mapServer)) {
      const endpoint = behindNat(parseUdpEndpoint(listen), topology);
      try {
        await this.#listenOn(endpoint);
        this.listen = listen;
        return;
      } catch (error) {
        failures.push(`${formatUdpEndpoint(endpoint)} (mapServer.listen): ${messageOf(error)}`);
      }
    }
    if (failures.length > 0) throw new Error(`cannot listen on UDP ${failures.join('; nor on ')}`);
  }

  #listenOn(endpoint: UdpEndpoint): Promise<void> {
    this.#udp = new UdpListener(endpoint, {
      datagram: (bytes, source) => {
        if (this.#dispatcher) this.#dispatcher.receive(bytes, source);
        else this.#refusals.add('store-unavailable', source, 'the registrations are still being read');
      },
      unsent: (to, why) => this.#refusals.add('send-failed', to, why),
      error: (error) => this.#context.log.warn(`the UDP socket reports: ${error.message}`),
    });
    return this.#udp.listen();
  }

  /** Until this is called nothing is answered: a server that has not read the store would deny real mappings. */
  open(dispatcher: Dispatcher): void {
    const { fabric, onClose } = this.#context;
    this.#dispatcher = dispatcher;
    for (const listener of [
      listenAsMapServer(fabric, ({ from, bytes }) => dispatcher.receive(bytes, { via: 'fabric', ...from })),
      listenControl(fabric, ALL_SERVERS, ({ from, bytes }) =>
        dispatcher.receiveRelayedAck(bytes, { via: 'fabric', ...from }),
      ),
    ]) {
      onClose(() => listener.stop());
    }
  }

  readonly send = (to: Peer, bytes: Uint8Array): void => {
    if (to.via === 'fabric') sendControl(this.#context.fabric, { from: MAP_SERVER_ENDPOINT, to, bytes });
    else if (!this.#udp)
      this.#refusals.add('send-failed', to, 'this server has no UDP socket; set mapServer.listen');
    else if (to.port === 0) this.#refusals.add('send-failed', to, 'port 0 cannot be answered');
    else this.#udp.send(to, bytes);
  };

  readonly relayAck = (bytes: Uint8Array, source: Peer): void => {
    sendControl(this.#context.fabric, { from: source, to: ALL_SERVERS, bytes });
  };

  readonly isSelf = (peer: Peer): boolean => peer.via === 'udp' && this.#udp?.isSelf(peer) === true;
}

/** A map-server may share its host with a site that is behind a one-to-one NAT. It then binds what that site binds. */
function behindNat({ address, port }: UdpEndpoint, { sites }: Topology): UdpEndpoint {
  const rlocs = [...sites.values()].flatMap((site) => site.rlocs);
  return {
    address: rlocs.find((rloc) => rloc.bind && sameAddress(rloc.address, address))?.bind ?? address,
    port,
  };
}
