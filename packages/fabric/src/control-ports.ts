import { randomInt } from 'node:crypto';
import type { Address } from '@underpass/codecs';
import { Port, sameAddress } from '@underpass/codecs/wire';
import { type ControlDatagram, listenControl, MAP_SERVER_ENDPOINT, sendControl } from './control.ts';
import { sendControlFrame } from './control-frames.ts';
import type { Fabric, Listener } from './fabric.ts';

export interface ControlPortsOptions {
  /** Whose links it sends on, and through which partition's NIC. */
  readonly site: string;
  readonly partition: number;
  /** Where this process alone hears the answers to its own messages. */
  readonly ownPort: number;
  /** Every replica hears what comes to port 4342. With this, a replica ignores that unless it returns true. */
  readonly isOnDuty?: () => boolean;
  /** Returns false for a malformed datagram. */
  readonly receive: (datagram: ControlDatagram) => boolean;
}

/** A tunnel router's control sockets on the fabric, with the clock and randomness that go with them. */
export class ControlPorts {
  readonly #fabric: Fabric;
  readonly #options: ControlPortsOptions;
  #listeners: Listener[] = [];
  #bound = '';

  constructor(fabric: Fabric, options: ControlPortsOptions) {
    this.#fabric = fabric;
    this.#options = options;
  }

  now(): number {
    return performance.now();
  }

  random(): number {
    return randomInt(2 ** 32);
  }

  /** The map-server stands beside the links. Every other address is across one. */
  send(datagram: ControlDatagram): void {
    const { site, partition } = this.#options;
    if (sameAddress(datagram.to.address, MAP_SERVER_ENDPOINT.address)) sendControl(this.#fabric, datagram);
    else sendControlFrame(this.#fabric, site, partition, datagram);
  }

  stop(): void {
    this.bind([]);
  }

  /** Listens on these addresses and no others. */
  bind(addresses: readonly Address[]): void {
    const wanted = addresses.join(' ');
    if (wanted === this.#bound) return;
    const { ownPort, isOnDuty = () => true, receive } = this.#options;
    const handle = (datagram: ControlDatagram): void => {
      if (!receive(datagram)) this.#fabric.counters.malformed++;
    };
    for (const listener of this.#listeners) listener.stop();
    this.#bound = wanted;
    this.#listeners = addresses.flatMap((address) => [
      listenControl(this.#fabric, { address, port: ownPort }, handle),
      listenControl(
        this.#fabric,
        { address, port: Port.lispControl },
        (datagram) => isOnDuty() && handle(datagram),
      ),
    ]);
  }
}
