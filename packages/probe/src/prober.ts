// Everything that a run sends goes through here, so this is where its rate, its total and its time are bounded.

import { randomInt } from 'node:crypto';
import { readSync, writeSync } from 'node:fs';
import { constants } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Address } from '@underpass/codecs';
import { buildPacket, icmp, ip, Protocol, tcp, udp } from '@underpass/codecs/wire';
import { errno, PacketSender, Socket, SystemError, versionOf } from '@underpass/linux';
import { LIMITS } from './limits.ts';
import { type Flow, isAnswered, type Kind, type Request } from './request.ts';
import type { Watcher } from './watcher.ts';

const { EISCONN, ECONNREFUSED } = constants.errno;

/** It fills every request, so that someone who finds one in a capture can tell what sent it. */
const SIGNATURE = 'underpass probe ';
const POLL_MS = 4;
/** On a busy node each sleep lasts too long, so a run may make up for this much of the delay in a burst. */
const CATCH_UP_MS = 100;
/** The time that one packet takes up. It leaves room for that burst, and the costliest turn, within any second. */
const TURN_MS = (1000 + CATCH_UP_MS) / (LIMITS.packetsPerSecond - 8);
const HEADER_LENGTHS = { echo: icmp.HEADER_LENGTH, tcp: tcp.HEADER_LENGTH, udp: udp.HEADER_LENGTH } as const;
/** What a request counts for. If the port is open, the kernel follows a SYN with a reset. */
const COSTS = { echo: 1, tcp: 2, udp: 1 } as const;
/** A connection of the kernel's may repeat its SYN, and has to be acknowledged and closed. */
const CONNECTION_COST = 5;
const WINDOW = 64_240;
/** The SYNs' sequence numbers are this far apart, so that an acknowledgment fits only one. */
const SEQUENCE_STEP = 0x20000;

export interface Ask {
  readonly kind: Kind;
  readonly port?: number | undefined;
  /** Of the IP packet. By default a SYN carries no data, and the others carry the signature once. */
  readonly length?: number | undefined;
  readonly ttl?: number | undefined;
}

/** Thrown when a run has used up its packets or its time. What it has measured until then stands. */
export class LimitReached extends Error {}

export class Prober {
  readonly source: Address;
  readonly target: Address;
  /** Absent without the capability to capture and make packets. */
  readonly watcher: Watcher | undefined;
  readonly requests: Request[] = [];
  readonly #deadline: number;
  readonly #identifier = randomInt(1, 0x10000);
  readonly #firstSequence = randomInt(2 ** 32);
  readonly #sockets = new Set<{ close(): void }>();
  /** Without a watcher, only its own socket can tell whether a request was answered. */
  readonly #checks = new Map<Request, () => Request['answer']>();
  #spent = 0;
  #nextTurn = 0;

  /** `deadline` is a time of `performance.now()`. */
  constructor(source: Address, target: Address, watcher: Watcher | undefined, deadline: number) {
    this.source = source;
    this.target = target;
    this.watcher = watcher;
    this.#deadline = deadline;
  }

  /** How long to wait for an answer before it is taken to be lost. One that comes later still counts. */
  get patienceMs(): number {
    const slowest = Math.max(0, ...this.requests.slice(-50).map(({ roundTripMs = 0 }) => roundTripMs));
    return Math.min(1000, 300 + 2 * slowest);
  }

  openFlow(source = this.source, destination = this.target): Flow {
    const version = versionOf(destination);
    const sender = this.#keep(new PacketSender(version));
    sender.connect(source, destination);
    const [tcpPort, udpPort] = (['tcp', 'udp'] as const).map((kind) => this.#bound(kind, source).port);
    return { sender, source, destination, tcpPort: tcpPort ?? 0, udpPort: udpPort ?? 0 };
  }

  /** Sends requests with finished checksums. Those of one call leave back to back. */
  async ask<const Asks extends readonly Ask[]>(
    flow: Flow,
    ...asks: Asks
  ): Promise<{ [At in keyof Asks]: Request }> {
    await this.#takeTurn(asks.reduce((sum, { kind }) => sum + COSTS[kind], 0));
    return asks.map((ask) => this.#send(flow, ask)) as { [At in keyof Asks]: Request };
  }

  /**
   * Sends a SYN or a datagram from an ordinary socket, so that the kernel offloads its checksum as it would any
   * program's. If a flow is given, the same request follows at once on that flow, with its checksum finished.
   */
  async askAsProgram(
    kind: 'tcp' | 'udp',
    port: number,
    flow?: Flow,
  ): Promise<[Request, Request | undefined]> {
    await this.#takeTurn((kind === 'tcp' ? CONNECTION_COST : 1) + (flow ? COSTS[kind] : 0));
    const socket = this.#bound(kind, this.source);
    const request = this.#expect({
      kind,
      destination: this.target,
      sourcePort: socket.port,
      port,
      length: 0,
    });
    socket.connect(this.target, port);
    if (kind === 'udp') tryTo(() => writeSync(socket.fd, SIGNATURE));
    this.#checks.set(request, () =>
      kind === 'udp' ? datagramAnswer(socket) : this.#connectionAnswer(socket, port),
    );
    // Closing it keeps the kernel from repeating the SYN for longer than it was paid for.
    setTimeout(() => this.#release(socket, request), 2500).unref();
    return [request, flow && this.#send(flow, { kind, port })];
  }

  /** Sends a whole outer packet, such as a copy of one that the tunnel device made. */
  async replay({ sender }: Flow, packet: Uint8Array): Promise<void> {
    await this.#takeTurn(COSTS.tcp);
    tryTo(() => sender.send(packet));
  }

  /** Waits for at most `ms` until `isDone`, and gives whether it is. */
  async wait(ms: number, isDone: () => unknown = () => false): Promise<boolean> {
    const end = performance.now() + ms;
    for (;;) {
      // The clock is read first, so that the packets that came in time are seen even if this process was held up.
      const now = performance.now();
      this.collect();
      if (isDone()) return true;
      if (now >= end) return false;
      if (now >= this.#deadline) throw new LimitReached('time');
      await sleep(Math.min(POLL_MS, end - now));
    }
  }

  waitForAll(requests: readonly Request[], ms = this.patienceMs): Promise<boolean> {
    return this.wait(ms, () => requests.every(isAnswered));
  }

  /** Takes in the answers that have come. */
  collect(): void {
    if (this.watcher) this.watcher.read();
    else for (const [request, check] of this.#checks) request.answer ??= check();
  }

  close(): void {
    this.#checks.clear();
    for (const socket of this.#sockets) socket.close();
    this.#sockets.clear();
    this.watcher?.close();
  }

  async #takeTurn(cost: number): Promise<void> {
    if (this.#spent + cost > LIMITS.packets) throw new LimitReached('packets');
    this.#spent += cost;
    await this.wait(this.#nextTurn - performance.now());
    if (performance.now() >= this.#deadline) throw new LimitReached('time');
    this.#nextTurn = Math.max(this.#nextTurn, performance.now() - CATCH_UP_MS) + cost * TURN_MS;
  }

  #send(flow: Flow, { kind, port = 0, length, ttl }: Ask): Request {
    const { source, destination } = flow;
    const version = versionOf(destination);
    const headers = ip.headerLength(version) + HEADER_LENGTHS[kind];
    const payload = Buffer.alloc(
      length ? length - headers : kind === 'tcp' ? 0 : SIGNATURE.length,
      SIGNATURE,
    );
    const count = this.requests.length + 1;
    const { sourcePort, sequence, protocol } = {
      echo: {
        sourcePort: this.#identifier,
        sequence: count,
        protocol: version === 4 ? Protocol.icmp : Protocol.icmpv6,
      },
      tcp: {
        sourcePort: flow.tcpPort,
        sequence: (this.#firstSequence + count * SEQUENCE_STEP) >>> 0,
        protocol: Protocol.tcp,
      },
      udp: { sourcePort: flow.udpPort, sequence: undefined, protocol: Protocol.udp },
    }[kind];
    const packet = buildPacket({
      ...{ source, destination, protocol, ttl, payload },
      ...{ sourcePort, destinationPort: port, sequence, flags: tcp.Flag.syn, window: WINDOW },
      rest: this.#identifier * 0x10000 + count,
    });
    const request = this.#expect({
      kind,
      destination,
      sourcePort,
      port,
      sequence,
      length: packet.length,
      flow,
    });
    tryTo(() => flow.sender.send(packet));
    return request;
  }

  #expect(fields: Omit<Request, 'sentAt'>): Request {
    const request = { ...fields, sentAt: performance.timeOrigin + performance.now() };
    this.requests.push(request);
    this.watcher?.expect(request);
    return request;
  }

  /** A socket that never blocks tells how its connection stands when it is asked to connect again. */
  #connectionAnswer(socket: Socket, port: number): Request['answer'] {
    if (socket.connect(this.target, port) || errno() === EISCONN) return 'reply';
    return errno() === ECONNREFUSED ? 'reset' : undefined;
  }

  #bound(kind: 'tcp' | 'udp', source: Address): Socket {
    const socket = this.#keep(Socket[kind](versionOf(source)));
    socket.bind(source, 0);
    return socket;
  }

  #keep<Kept extends { close(): void }>(socket: Kept): Kept {
    this.#sockets.add(socket);
    return socket;
  }

  #release(socket: Socket, request: Request): void {
    this.#checks.delete(request);
    if (this.#sockets.delete(socket)) socket.close();
  }
}

/** A packet that the node's own firewall or tables refuse is one more that gets no answer. */
function tryTo(send: () => unknown): void {
  try {
    send();
  } catch (error) {
    if (!(error instanceof SystemError) && !(error as NodeJS.ErrnoException).syscall) throw error;
  }
}

function datagramAnswer({ fd }: Socket): Request['answer'] {
  try {
    readSync(fd, Buffer.alloc(1));
    return 'reply';
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ECONNREFUSED' ? 'refusal' : undefined;
  }
}
