import { setTimeout as sleep } from 'node:timers/promises';
import type {
  FlowReport,
  FlowRequestBody,
  HostList,
  HostReport,
  Journey,
  MappingList,
  NextPacketBody,
  PacketRequestBody,
  StatusReport,
  TopologyReport,
} from '@underpass/console/api';
import { Connection, queryOf } from './connection.ts';
import type { LinkChanges, LinkSettings, NewSite, SiteChanges, SiteSettings } from './settings.ts';

const POLL_MS = 200;

const pathOf = (...parts: string[]): string => `/v1/${parts.map(encodeURIComponent).join('/')}`;

/** A typed client of a running lab's console. Every method rejects with a LabError if it is refused. */
export class LabClient {
  /** The console's address. */
  readonly url: string;
  readonly #connection: Connection;

  /** `token` is needed if the console has one. It is taken from UNDERPASS_TOKEN by default. */
  constructor(url: string, { token }: { readonly token?: string } = {}) {
    this.url = url;
    this.#connection = new Connection(url, token);
  }

  /** Whether the lab is ready, and what has become of its packets so far. */
  status(): Promise<StatusReport> {
    return this.request('GET', '/v1/status');
  }

  topology(): Promise<TopologyReport> {
    return this.request('GET', '/v1/topology');
  }

  /** What the sites have registered at the map-server. */
  mappings(
    filter: { site?: string; instance?: number; offset?: number; limit?: number } = {},
  ): Promise<MappingList> {
    return this.request('GET', `/v1/mappings${queryOf(filter)}`);
  }

  /** The programs that are attached through `exec`, with their counts. */
  async hosts(): Promise<HostReport[]> {
    return (await this.request<HostList>('GET', '/v1/hosts')).hosts;
  }

  /** Reads the link between two sites, or changes it. A change is in force by the time this resolves. */
  link(a: string, b: string, changes?: LinkChanges): Promise<LinkSettings> {
    return this.request(changes ? 'PATCH' : 'GET', pathOf('links', a, b), changes);
  }

  /** Reads a site, or changes it. A change is in force by the time this resolves. */
  site(name: string, changes?: SiteChanges): Promise<SiteSettings> {
    return this.request(changes ? 'PATCH' : 'GET', pathOf('sites', name), changes);
  }

  /** Adds a site, or replaces the settings of the one that has this name. */
  putSite(name: string, settings: NewSite): Promise<SiteSettings> {
    return this.request('PUT', pathOf('sites', name), settings);
  }

  async removeSite(name: string): Promise<void> {
    (await this.#connection.open('DELETE', pathOf('sites', name))).resume();
  }

  /** Sends one packet, and resolves to its journey whether or not it arrives. */
  send(packet: PacketRequestBody): Promise<Journey> {
    return this.request('POST', '/v1/packets', packet);
  }

  /** Waits for the next matching packet of an attached program, and resolves to its journey. */
  trace(filter: NextPacketBody = {}): Promise<Journey> {
    return this.request('POST', '/v1/packets/next', filter);
  }

  /** Runs generated traffic to its end, or until `signal` aborts, and resolves to its final counts. */
  async flow(
    request: FlowRequestBody,
    { signal }: { readonly signal?: AbortSignal } = {},
  ): Promise<FlowReport> {
    let flow = await this.request<FlowReport>('POST', '/v1/flows', request);
    while (flow.state === 'running') {
      await sleep(POLL_MS);
      flow = await this.request(signal?.aborted ? 'DELETE' : 'GET', pathOf('flows', flow.id));
    }
    return flow;
  }

  /** Calls any other route that takes and gives JSON. */
  request<Answer = unknown>(method: string, path: string, body?: object): Promise<Answer> {
    return this.#connection.json(method, path, body && JSON.stringify(body));
  }
}
