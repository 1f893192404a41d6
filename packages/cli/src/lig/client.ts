import { randomBytes } from 'node:crypto';
import { createSocket, type RemoteInfo, type Socket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { type Address, FormatError, formatAddress, parseAddress } from '@underpass/codecs';
import {
  decodeControl,
  type EidPrefix,
  encodeEncapsulatedRequest,
  type MapReply,
  type XtrIdentity,
} from '@underpass/codecs/lisp-control';
import { splitHostAndPort, type UdpEndpoint } from '@underpass/topology';

export interface Answer {
  readonly reply: MapReply;
  /** The map-server, or the ETR that it passed the request to. */
  readonly from: UdpEndpoint;
  readonly rttMs: number;
}

/** What a request shows of its sender. */
export interface Manner {
  /** Wraps the ITR-RLOC in the Multiple Data-Planes LCAF. */
  readonly planes?: number;
  readonly identity?: XtrIdentity;
}

const ATTEMPTS = 3;

const parseSocketAddress = (text: string): Address => parseAddress(text.replace(/%.*/, ''));

export async function resolveServer(text: string): Promise<UdpEndpoint> {
  const { host, port } = splitHostAndPort(text);
  const found = host === '' ? undefined : await lookup(host).catch(() => undefined);
  if (found === undefined)
    throw new Error(`the map-server "${host}" is neither an IP address nor a known host`);
  return { address: parseSocketAddress(found.address), port };
}

/** Asks one map-server. Its socket is not connected, since the answer may come from an ETR. */
export class LigClient {
  /** Why the last datagram that could not be decoded was passed over. */
  unreadable: string | undefined;
  readonly #socket: Socket;
  readonly #server: UdpEndpoint;

  private constructor(socket: Socket, server: UdpEndpoint) {
    this.#socket = socket;
    this.#server = server;
  }

  static async open(server: UdpEndpoint): Promise<LigClient> {
    const type = server.address.length === 4 ? 'udp4' : 'udp6';
    // Connecting sends nothing. It shows which of our addresses the route uses, and that is the ITR-RLOC.
    const route = createSocket(type);
    try {
      route.connect(server.port, formatAddress(server.address));
      await once(route, 'connect');
      const socket = createSocket(type).bind(0, route.address().address);
      await once(socket, 'listening');
      return new LigClient(socket, server);
    } finally {
      route.close();
    }
  }

  /** Undefined if nobody answers. */
  ask(eid: EidPrefix, manner: Manner, timeoutMs: number): Promise<Answer | undefined> {
    const socket = this.#socket;
    const sentAt = new Map<bigint, number>();
    return new Promise((resolve, reject) => {
      const settle = (outcome: Answer | Error | undefined): void => {
        clearInterval(timer);
        socket.off('message', receive).off('error', settle);
        if (outcome instanceof Error) reject(outcome);
        else resolve(outcome);
      };
      const receive = (bytes: Uint8Array, { address, port }: RemoteInfo): void => {
        const arrival = performance.now();
        const reply = this.#decodeReply(bytes);
        const departure = reply && sentAt.get(reply.nonce);
        if (!reply || departure === undefined) return;
        settle({ reply, from: { address: parseSocketAddress(address), port }, rttMs: arrival - departure });
      };
      const attempt = (): void => {
        if (sentAt.size < ATTEMPTS) this.#send(eid, manner, sentAt);
        else settle(undefined);
      };
      const timer = setInterval(attempt, timeoutMs / ATTEMPTS);
      socket.on('message', receive).on('error', settle);
      attempt();
    });
  }

  close(): void {
    this.#socket.close();
  }

  /** Each attempt has its own nonce, so a late answer is timed against the right request. */
  #send(eid: EidPrefix, { planes, identity }: Manner, sentAt: Map<bigint, number>): void {
    const own = this.#socket.address();
    const nonce = randomBytes(8).readBigUInt64BE();
    const itrRlocs = [{ address: parseSocketAddress(own.address), planes }];
    const bytes = encodeEncapsulatedRequest(
      { type: 'map-request', nonce, itrRlocs, records: [{ eid }], identity },
      own.port,
    );
    sentAt.set(nonce, performance.now());
    this.#socket.send(bytes, this.#server.port, formatAddress(this.#server.address), (error) => {
      if (error) this.#socket.emit('error', error);
    });
  }

  #decodeReply(bytes: Uint8Array): MapReply | undefined {
    try {
      const message = decodeControl(bytes);
      return message.type === 'map-reply' ? message : undefined;
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      this.unreadable = error.message;
      return undefined;
    }
  }
}
