import { listenAsMapServer, listenControl, MAP_SERVER_ENDPOINT, sendControl } from '@underpass/fabric';
import type { ServiceContext } from '@underpass/testbed-runtime';
import { parseUdpEndpoint } from '@underpass/topology';
import type { Dispatcher } from './dispatcher.ts';
import type { Peer } from './peer.ts';
import type { Refusals } from './refusals.ts';
import { UdpListener } from './udp-listener.ts';

/** Every server hears this endpoint, where the queue group gives a datagram to only one. */
const ALL_SERVERS = { ...MAP_SERVER_ENDPOINT, port: MAP_SERVER_ENDPOINT.port + 1 };

/** The broker, and the UDP socket if the topology asks for one. */
export class Transports {
  readonly #context: ServiceContext;
  readonly #refusals: Refusals;
  readonly #udp: UdpListener | undefined;
  #dispatcher: Dispatcher | undefined;

  constructor(context: ServiceContext, refusals: Refusals) {
    const { listen } = context.topology.current.mapServer;
    this.#context = context;
    this.#refusals = refusals;
    this.#udp = listen === undefined ? undefined : new UdpListener(parseUdpEndpoint(listen));
  }

  /** Takes the UDP port at once, so that a busy one stops the start. */
  async bind(): Promise<void> {
    this.#context.onClose(() => this.#udp?.close());
    await this.#udp?.listen({
      datagram: (bytes, source) => {
        if (this.#dispatcher) this.#dispatcher.receive(bytes, source);
        else this.#refusals.add('store-unavailable', source, 'the registrations are still being read');
      },
      error: (error) => this.#context.log.warn(`the UDP socket reports: ${error.message}`),
    });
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
