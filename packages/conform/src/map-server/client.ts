// A tunnel router's side of the LISP control plane, one message at a time.

import { randomBytes } from 'node:crypto';
import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { type Address, FormatError, formatAddress, parseAddress } from '@underpass/codecs';
import { type ControlMessage, decodeControl, LISP_CONTROL_PORT } from '@underpass/codecs/lisp-control';
import { buildPacket, Protocol } from '@underpass/codecs/wire';
import type { Evidence } from '../case.ts';
import { versionOf } from '../packets.ts';
import type { Recording } from '../recording.ts';
import { Bell, PACKET_GAP_MS, Pace } from '../timing.ts';

export interface Endpoint {
  readonly address: Address;
  readonly port: number;
}

export interface Arrived {
  readonly message: ControlMessage;
  readonly payload: Buffer;
  readonly evidence: Evidence;
}

export class Client {
  /** The last datagram from the server that could not be decoded. */
  unreadable: { readonly why: string; readonly evidence: Evidence } | undefined;
  readonly own: Endpoint;
  readonly server: Endpoint;
  readonly #socket: Socket;
  readonly #recording: Recording | undefined;
  readonly #pace = new Pace(PACKET_GAP_MS);
  readonly #bell = new Bell();
  /** By the nonce of each message that was sent. */
  readonly #answers = new Map<bigint, Arrived | undefined>();
  #registerNonce = 0n;

  private constructor(socket: Socket, server: Endpoint, recording: Recording | undefined) {
    const { address, port } = socket.address();
    this.own = { address: parseAddress(address), port };
    this.server = server;
    this.#socket = socket;
    this.#recording = recording;
    socket.on('message', (payload, from) =>
      this.#take(payload, { address: parseAddress(from.address.replace(/%.*/, '')), port: from.port }),
    );
  }

  /** It takes port 4342 if that is free, since a server may send each Map-Notify there (RFC 9301, section 8.2). */
  static async open(server: Endpoint, local: Address | undefined, recording?: Recording): Promise<Client> {
    const type = versionOf(server.address) === 4 ? 'udp4' : 'udp6';
    const address = local ? formatAddress(local) : await sourceTowards(type, server);
    const bind = async (port: number): Promise<Socket> => {
      const socket = createSocket(type).bind(port, address);
      await once(socket, 'listening').catch((cause: Error) => {
        socket.close();
        throw new Error(`cannot send from ${address}: ${cause.message}`, { cause });
      });
      return socket;
    };
    // On the server's own address, that port would be the server's even if it were not running.
    const isBeside = address === formatAddress(server.address);
    return new Client(
      await (isBeside ? bind(0) : bind(LISP_CONTROL_PORT).catch(() => bind(0))),
      server,
      recording,
    );
  }

  /** Says so if a Map-Notify that goes to the standard port cannot reach us. */
  get portProblem(): string | undefined {
    if (this.own.port === LISP_CONTROL_PORT) return undefined;
    return (
      `UDP port ${LISP_CONTROL_PORT} of ${formatAddress(this.own.address)} is not free for this run, so a Map-Notify ` +
      'that is sent there, as RFC 9301 says, cannot be seen. Free the port, or give --local another address'
    );
  }

  requestNonce(): bigint {
    return randomBytes(8).readBigUInt64BE();
  }

  /** The time in microseconds, so that it rises from run to run, and the site's own router can follow it. */
  registerNonce(): bigint {
    const now = BigInt(Date.now()) * 1000n;
    this.#registerNonce = now > this.#registerNonce ? now : this.#registerNonce + 1n;
    return this.#registerNonce;
  }

  /** Any earlier answer with this nonce is forgotten. */
  async send(payload: Uint8Array, nonce: bigint): Promise<Evidence> {
    await this.#pace.turn();
    this.#answers.set(nonce, undefined);
    const evidence = this.#record(this.own, this.server, payload);
    await new Promise<void>((resolve, reject) =>
      this.#socket.send(payload, this.server.port, formatAddress(this.server.address), (error) =>
        error ? reject(error) : resolve(),
      ),
    );
    return evidence;
  }

  /** The answer to any of these. */
  answerTo(nonces: readonly bigint[], timeoutMs: number): Promise<Arrived | undefined> {
    return this.#bell.until(() => nonces.map((nonce) => this.#answers.get(nonce)).find(Boolean), timeoutMs);
  }

  close(): void {
    this.#socket.close();
  }

  #take(payload: Buffer, from: Endpoint): void {
    const evidence = this.#record(from, this.own, payload);
    try {
      const message = decodeControl(payload);
      const isAnswer = message.type === 'map-reply' || message.type === 'map-notify';
      if (!isAnswer || !this.#answers.has(message.nonce)) return;
      this.#answers.set(message.nonce, { message, payload, evidence });
      this.#bell.ring();
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      this.unreadable = { why: error.message, evidence };
    }
  }

  /** A UDP socket does not show the outer headers, so these are made up from the addresses and ports. */
  #record(from: Endpoint, to: Endpoint, payload: Uint8Array): Evidence {
    const ends = { source: from.address, destination: to.address };
    const ports = { sourcePort: from.port, destinationPort: to.port };
    const bytes = buildPacket({ ...ends, ...ports, protocol: Protocol.udp, payload });
    this.#recording?.add(bytes);
    return { bytes, reading: { link: 'ip' } };
  }
}

/** Connecting sends nothing. It shows which of our addresses the route uses. */
async function sourceTowards(type: 'udp4' | 'udp6', { address, port }: Endpoint): Promise<string> {
  const socket = createSocket(type);
  try {
    socket.connect(port, formatAddress(address));
    await once(socket, 'connect');
    return socket.address().address;
  } finally {
    socket.close();
  }
}
