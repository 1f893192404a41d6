import { randomUUID } from 'node:crypto';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { Batch } from '@underpass/dataplane';
import { PACKET_HEADER_SIZE } from '@underpass/fabric';
import { Problem } from '@underpass/service-kit';
import type { FlowReport, FlowRequest } from '../../api/flows.ts';
import { eidPrefix, endpointsOf, type Family } from '../endpoints.ts';
import { LatencyHistogram } from '../latency.ts';
import { noticesOf } from '../notices.ts';
import { PacketMaker } from '../packet-maker.ts';
import { BATCH_BYTES, Sender } from '../sender.ts';
import type { Outcome } from '../ticket.ts';
import type { Traffic } from '../traffic.ts';
import type { FlowArena } from './flow-arena.ts';
import { FlowGenerator, type Lane, Manifest } from './generator.ts';
import { FlowVerifier } from './verifier.ts';

/** Packets that are due wait this long for credit. Any more are offered all the same, and dropped. */
const BACKLOG_SECONDS = 1;
/** The pause between bursts: long enough to make batches of a fast flow, short enough to notice a stop. */
const PAUSE_MS = { least: 4, most: 50 };

/** Keeps one round of batches well inside the window, however many partitions there are. */
const MOST_BATCHES_AT_ONCE = 6;
const ROOM_FOR_LAST_PACKET = 128 * 1024;

/** Generated traffic between two sites, from its start until every packet's outcome is known. */
export class Flow {
  readonly id = randomUUID();
  /** Resolves once it is no longer running. */
  readonly done: Promise<void>;
  #state: FlowReport['state'] = 'running';
  readonly #request: FlowRequest;
  readonly #family: Family;
  readonly #traffic: Traffic;
  readonly #arena: FlowArena;
  readonly #sender: Sender;
  readonly #generator: FlowGenerator;
  readonly #verifier: FlowVerifier;
  #batches: Batch[] = [];
  readonly #latency = new LatencyHistogram();
  readonly #startedAt = new Date();
  readonly #start = performance.now();
  #end: number | undefined;
  #stopping = false;
  /** The latest latency, less the link's delay. A busy testbed gets fewer, larger batches, which cost it less. */
  #queueingMs = 0;

  constructor(traffic: Traffic, arena: FlowArena, request: FlowRequest) {
    const route = { ...traffic.route(request), directed: !request.routed };
    const to = traffic.topology.site(request.to);
    const endpoints = endpointsOf(traffic.topology.site(request.from), to, request.family);
    if (request.routed && eidPrefix(to, endpoints.family) === undefined) {
      const detail = `routed: site "${to.name}" has no IPv${endpoints.family} prefix to route to`;
      throw new Problem(400, detail, { field: 'routed' });
    }
    this.#request = request;
    this.#family = endpoints.family;
    this.#traffic = traffic;
    this.#arena = arena;
    this.#sender = new Sender(traffic, route);
    this.#generator = new FlowGenerator(
      request,
      new PacketMaker({ ...endpoints, protocol: request.protocol }),
    );
    this.#verifier = new FlowVerifier(this.#generator, request.to);
    this.done = this.#run();
  }

  get isRunning(): boolean {
    return this.#state === 'running';
  }

  get sites(): string[] {
    return [this.#request.from, this.#request.to];
  }

  stop(): Promise<void> {
    this.#stopping = true;
    return this.done;
  }

  report(): FlowReport {
    const { tally } = this.#sender;
    const { findings } = this.#verifier;
    return {
      ...this.#request,
      id: this.id,
      state: this.#state,
      family: this.#family,
      startedAt: this.#startedAt.toISOString(),
      seconds: Math.round(1000 * this.#elapsedSeconds()) / 1000,
      offered: tally.offered,
      delivered: tally.delivered,
      drops: tally.drops.toObject(),
      inFlight: tally.inFlight,
      deliveredBytes: tally.deliveredBytes,
      planes: tally.packetsByPlane.toObject(),
      latency: this.#latency.summary(),
      ...findings,
      duplicate: findings.duplicate + tally.duplicate,
      late: tally.late,
      timing: tally.lateness.report(),
      notices: noticesOf(tally),
    };
  }

  #elapsedSeconds(): number {
    return ((this.#end ?? performance.now()) - this.#start) / 1000;
  }

  async #run(): Promise<void> {
    const { rate } = this.#request;
    await (rate === 'max' ? this.#offerFlatOut() : this.#offerAtRate(rate));
    const state = this.#stopping ? 'stopped' : 'finished';
    await this.#sender.drained();
    this.#end = performance.now();
    this.#state = state;
  }

  async #offerFlatOut(): Promise<void> {
    const { duration, packets = Number.POSITIVE_INFINITY } = this.#request;
    const { tally } = this.#sender;
    while (!this.#stopping && tally.offered < packets && this.#elapsedSeconds() < duration) {
      await this.#sendOrWait(packets - tally.offered);
    }
  }

  async #offerAtRate(rate: number): Promise<void> {
    const { duration, packets = Number.POSITIVE_INFINITY } = this.#request;
    const { tally } = this.#sender;
    const total = Math.min(packets, Math.max(1, Math.round(rate * duration)));
    const dueBy = (seconds: number): number =>
      Math.min(total, Math.floor(rate * seconds) + 1) - tally.offered;

    while (!this.#stopping && tally.offered < total) {
      const overdue = dueBy(this.#elapsedSeconds() - BACKLOG_SECONDS);
      if (overdue > 0 && this.#sender.isOverloaded()) this.#sender.refuse(overdue);
      const due = dueBy(this.#elapsedSeconds());
      if (due > 0) await this.#sendOrWait(due);
      if (tally.offered < total && dueBy(this.#elapsedSeconds()) * 1000 < rate * PAUSE_MS.least) {
        await sleep(Math.min(PAUSE_MS.most, Math.max(PAUSE_MS.least, 1000 / rate, this.#queueingMs)));
      }
    }
  }

  /** Sends what the window allows of `count` packets, then lets other work run. */
  #sendOrWait(count: number): Promise<void> {
    let left = count;
    while (left > 0 && this.#sender.hasRoom()) left -= this.#sendBatches(left);
    return left > 0 ? this.#sender.news() : nextTurn();
  }

  /** Sends at most one batch to each partition, and gives the number of packets. */
  #sendBatches(most: number): number {
    const arena = this.#arena;
    arena.reset();
    const length = Math.min(this.#sender.partitions, this.#request.flows);
    if (length !== this.#batches.length) this.#batches = Array.from({ length }, () => new Batch());
    const budget = BATCH_BYTES * Math.min(this.#batches.length, MOST_BATCHES_AT_ONCE);
    const mostInAll = Math.min(most, Math.ceil(budget / (PACKET_HEADER_SIZE + this.#generator.shortest)));
    // Streams take turns, and no lane has more than twice its share of them.
    const mostInLane = Math.min(mostInAll, 2 * Math.ceil(mostInAll / this.#batches.length) + 2);
    const lanes = this.#batches.map((batch): Lane => {
      batch.clear();
      const { start } = arena.allocate(budget + ROOM_FOR_LAST_PACKET, 'ipv4', 0);
      return { batch, manifest: new Manifest(mostInLane), end: start };
    });
    let count = 0;
    for (let bytes = 0; count < most && bytes < budget; count++) {
      bytes += PACKET_HEADER_SIZE + this.#generator.addNext(arena, lanes);
    }
    lanes.forEach(({ batch, manifest }, partition) => {
      if (batch.count > 0) this.#sender.send(batch, partition, (outcome) => this.#judge(outcome, manifest));
    });
    return count;
  }

  #judge(outcome: Outcome, manifest: Manifest): void {
    for (const { packets } of outcome.deliveries) this.#latency.add(outcome.latencyMs, packets);
    this.#queueingMs = outcome.latencyMs - this.#traffic.delayOn(this.#request);
    this.#verifier.check(this.#arena, outcome, manifest);
  }
}
