// LISP control messages, on subjects that stand for UDP addresses.
//
//   version:8 | address length:8 | source port:16 | source address | the LISP message

import type { Address } from '@underpass/codecs';
import type { Fabric, Listener } from './fabric.ts';
import { controlSubject, subjectOf } from './subjects.ts';

export interface ControlEndpoint {
  readonly address: Address;
  readonly port: number;
}

export interface ControlDatagram {
  readonly from: ControlEndpoint;
  readonly to: ControlEndpoint;
  readonly bytes: Uint8Array;
}

/** Where the map-servers listen on the fabric. No locator has this address. */
export const MAP_SERVER_ENDPOINT: ControlEndpoint = { address: new Uint8Array(4), port: 4342 };

const VERSION = 1;
const LENGTH_OFFSET = 1;
const PORT_OFFSET = 2;
const ADDRESS_OFFSET = 4;

/** Like UDP, it may be lost. `bytes` is copied. False if the broker is away. */
export function sendControl(fabric: Fabric, { from, to, bytes }: ControlDatagram): boolean {
  const header = Uint8Array.of(VERSION, from.address.length, from.port >> 8, from.port);
  return fabric.publish(controlSubject(to.address, to.port), Buffer.concat([header, from.address, bytes]));
}

function parseDatagram(message: Uint8Array, to: ControlEndpoint): ControlDatagram | undefined {
  const addressLength = message[LENGTH_OFFSET];
  if (message[0] !== VERSION || (addressLength !== 4 && addressLength !== 16)) return undefined;
  const bodyOffset = ADDRESS_OFFSET + addressLength;
  if (message.length < bodyOffset) return undefined;

  const port = new DataView(message.buffer, message.byteOffset).getUint16(PORT_OFFSET);
  const from = { address: message.slice(ADDRESS_OFFSET, bodyOffset), port };
  return { from, to, bytes: message.slice(bodyOffset) };
}

/** Every listener at an endpoint hears each datagram, except that those naming one `queue` take turns. */
export function listenControl(
  fabric: Fabric,
  at: ControlEndpoint,
  handler: (datagram: ControlDatagram) => void,
  queue?: string,
): Listener {
  const receive = (message: Uint8Array): void => {
    const datagram = parseDatagram(message, at);
    if (datagram === undefined) fabric.counters.malformed++;
    else handler(datagram);
  };
  return fabric.subscribe(controlSubject(at.address, at.port), receive, queue);
}

/** Joins the map-servers' queue group. */
export function listenAsMapServer(fabric: Fabric, handler: (datagram: ControlDatagram) => void): Listener {
  return listenControl(fabric, MAP_SERVER_ENDPOINT, handler, 'map-servers');
}

/** Hears every control datagram that is delivered, and takes none from its listeners. */
export function watchControl(fabric: Fabric, handler: (datagram: ControlDatagram) => void): Listener {
  return fabric.subscribe(`${subjectOf('control')}.*.*`, (message, subject) => {
    const [address = '', port] = subject.split('.').slice(-2);
    const to = { address: Buffer.from(address, 'hex'), port: Number(port) };
    const datagram =
      to.address.length === 4 || to.address.length === 16 ? parseDatagram(message, to) : undefined;
    if (datagram) handler(datagram);
  });
}
