import { Problem } from '@underpass/service-kit';
import type { Topology } from '@underpass/topology';
import type { FlowRequest } from '../../api/flows.ts';
import type { Traffic } from '../traffic.ts';
import { Flow } from './flow.ts';
import { FlowArena } from './flow-arena.ts';

const MOST_RUNNING = 256;
const MOST_KEPT = 1024;
/** A stream takes 8 bytes for as long as its flow is kept. */
const MOST_STREAMS_KEPT = 8_000_000;

/** The flows that are running, and the latest of those that have ended. */
export class FlowTable {
  readonly #traffic: Traffic;
  readonly #arena = new FlowArena();
  readonly #flows = new Map<string, { readonly flow: Flow; readonly streams: number }>();

  constructor(traffic: Traffic) {
    this.#traffic = traffic;
  }

  start(request: FlowRequest): Flow {
    if (this.list().filter((flow) => flow.isRunning).length >= MOST_RUNNING) {
      throw new Problem(429, `${MOST_RUNNING} flows are running, which is the limit; stop one first`);
    }
    if (!this.#makeRoom(request.flows)) {
      const detail = `flows: running flows may have ${MOST_STREAMS_KEPT} pairs of ports in all`;
      throw new Problem(429, detail, { field: 'flows' });
    }
    const flow = new Flow(this.#traffic, this.#arena, request);
    this.#flows.set(flow.id, { flow, streams: request.flows });
    return flow;
  }

  get(id: string): Flow {
    const entry = this.#flows.get(id);
    if (entry === undefined) throw new Problem(404, 'there is no flow with this id', { field: 'id' });
    return entry.flow;
  }

  /** Newest first. */
  list(): Flow[] {
    return [...this.#flows.values()].map(({ flow }) => flow).reverse();
  }

  /** Forgets every flow. None may be running. */
  clear(): void {
    this.#flows.clear();
  }

  /** Stops the flows that have lost one of their sites. */
  follow({ sites }: Topology): void {
    for (const flow of this.list()) if (!flow.sites.every((name) => sites.has(name))) void flow.stop();
  }

  /** Forgets ended flows, oldest first, until one with so many streams fits. */
  #makeRoom(wanted: number): boolean {
    let streams = [...this.#flows.values()].reduce((total, entry) => total + entry.streams, wanted);
    for (const [id, entry] of this.#flows) {
      if (this.#flows.size < MOST_KEPT && streams <= MOST_STREAMS_KEPT) break;
      if (entry.flow.isRunning) continue;
      this.#flows.delete(id);
      streams -= entry.streams;
    }
    return streams <= MOST_STREAMS_KEPT;
  }
}
