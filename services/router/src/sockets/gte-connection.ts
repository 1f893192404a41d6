import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { type Address, FormatError, formatAddress, GteReader } from '@underpass/codecs';
import { Protocol } from '@underpass/codecs/wire';
import { type GteReceiver, Outer, type Tunnel } from '@underpass/dataplane';
import type { GteWriter, Watchdog } from '@underpass/gte/sockets';
import type { Inbound } from '../overlay/inbound.ts';
import type { PeerConnection } from '../peers/inbound-connections.ts';
import type { Peer } from '../peers/peer.ts';
import type { SiteState } from '../site-state.ts';
import { readGreeting, whyNotCaller } from './dial-in.ts';
import { chooseSite } from './instances.ts';

/** Twice the longest message. */
const MOST_BYTES_BEFORE_DATA = 256 * 1024;

export interface ServedSite {
  readonly inbound: Inbound;
  readonly state: SiteState;
}

export interface ConnectionParts {
  readonly socket: Socket;
  readonly watchdog: Watchdog;
  readonly writer: GteWriter;
  readonly ends: { readonly remote: Address; readonly local: Address };
  /** Whether the far end opened it, and so may start with a greeting. */
  readonly isAccepted: boolean;
  readonly sites: readonly ServedSite[];
  readonly warn: (message: string) => void;
}

/** Reads one connection, whichever end opened it, into the site that its first message is for. */
export class GteConnection implements PeerConnection {
  readonly outer = new Outer();
  readonly remote: Address;
  readonly writer: GteWriter;
  answers: Tunnel | undefined;
  caller: Peer | undefined;
  readonly #parts: ConnectionParts;
  #site: { readonly inbound: Inbound; readonly stream: GteReceiver } | undefined;
  /** What has come while it may still be the start of a greeting. */
  #opening: Buffer | undefined;
  #claimedRloc: Address | undefined;
  /** What has come while the site is not known, and the reader that finds it. */
  readonly #early: Buffer[] = [];
  readonly #earlyReader: GteReader;
  #chosen: ServedSite | undefined;

  constructor(parts: ConnectionParts) {
    const { socket, ends, sites, isAccepted } = parts;
    this.#parts = parts;
    this.remote = ends.remote;
    this.writer = parts.writer;
    this.#opening = isAccepted ? Buffer.alloc(0) : undefined;
    this.#chosen = sites.length === 1 ? sites[0] : undefined;
    this.#earlyReader = new GteReader({
      message: (bytes, start, end) => {
        const header = this.#earlyReader.template ?? bytes.subarray(start, end);
        const view = new DataView(header.buffer, header.byteOffset, header.length);
        const inbounds = sites.map(({ inbound }) => inbound);
        const chosen = chooseSite(inbounds, this.outer, view, 0, header.length);
        this.#chosen ??= sites.find(({ inbound }) => inbound === chosen);
      },
    });
    this.outer.setAddresses(ends.remote, ends.local);
    this.outer.protocol = Protocol.tcp;
    this.outer.port = socket.localPort ?? 0;
    socket.on('data', this.#read).once('close', this.#countLoss);
  }

  get isOpen(): boolean {
    return this.#parts.socket.writable;
  }

  get hasCertificate(): boolean {
    return this.#parts.socket instanceof TLSSocket;
  }

  close(): void {
    this.#parts.socket.destroy();
  }

  readonly #read = (chunk: Buffer): void => {
    const { socket, watchdog, warn } = this.#parts;
    const bytes = this.#opening ? this.#afterGreeting(Buffer.concat([this.#opening, chunk])) : chunk;
    const error = this.#site
      ? this.#site.inbound.takeStreamBytes(this.#site.stream, bytes, this)
      : bytes.length > 0 && this.#findSite(bytes);
    watchdog.read(
      chunk.length,
      this.#opening?.length ?? (this.#site?.stream ?? this.#earlyReader).unfinished,
    );
    if (!error) return;
    warn(`closed the GTE connection of ${formatAddress(this.remote)}: ${error.message}`);
    socket.off('data', this.#read).off('close', this.#countLoss).destroy();
  };

  #afterGreeting(bytes: Buffer): Buffer {
    const greeting = readGreeting(bytes, this.remote.length);
    this.#opening = greeting === 'unfinished' ? bytes : undefined;
    if (typeof greeting === 'string') return greeting === 'none' ? bytes : Buffer.alloc(0);
    this.#claimedRloc = Uint8Array.from(greeting.rloc);
    this.outer.setAddresses(this.#claimedRloc, this.#parts.ends.local);
    return greeting.rest;
  }

  #findSite(chunk: Buffer): Error | undefined {
    this.#early.push(chunk);
    try {
      if (!this.#chosen) this.#earlyReader.read(chunk);
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      if (!this.#chosen) return error;
    }
    if (this.#chosen) return this.#settleOn(this.#chosen);
    const isEndless = this.#parts.socket.bytesRead > MOST_BYTES_BEFORE_DATA;
    return isEndless ? new FormatError('it sends only control messages') : undefined;
  }

  #settleOn({ inbound, state }: ServedSite): Error | undefined {
    const rloc = this.#claimedRloc;
    const caller = rloc && state.peers.at(rloc);
    const refusal = rloc && whyNotCaller(this.#parts.socket, rloc, caller?.site);
    if (refusal) return new Error(refusal);
    this.caller = caller;
    this.#site = { inbound, stream: inbound.openStream(this.outer) };
    return inbound.takeStreamBytes(this.#site.stream, Buffer.concat(this.#early.splice(0)), this);
  }

  readonly #countLoss = (): void => {
    if (this.#site && this.#site.stream.unfinished > 0) this.#site.inbound.loseMessage(this);
  };
}
