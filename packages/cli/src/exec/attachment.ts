import { randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { PassThrough } from 'node:stream';
import type { HostReport } from '@underpass/console';
import { ADDRESSES_HEADER, PACKET_STREAM_TYPE } from '@underpass/fabric/packet-stream';
import { type Connection, queryOf } from '@underpass/lab/connection';

/** After this much silence TCP probes the console, so that one whose machine has gone is noticed. */
const KEEP_ALIVE_MS = 5000;

export interface PacketStream {
  readonly uplink: PassThrough;
  readonly downlink: IncomingMessage;
}

/** A program's attachment to a site. It keeps its id and addresses from one connection to the next. */
export class Attachment {
  addresses: readonly string[] = [];
  readonly #client: Connection;
  readonly #path = `/v1/hosts/${randomUUID()}`;
  readonly #query: Readonly<Record<string, string | undefined>>;

  constructor(client: Connection, site: string, program: string, underlay: boolean) {
    this.#client = client;
    this.#query = { site, program: program.slice(0, 256), underlay: underlay ? 'true' : undefined };
  }

  async open(wanted: readonly string[]): Promise<PacketStream> {
    const stream = await this.#connect({ addresses: wanted.join(',') || undefined });
    this.addresses = String(stream.downlink.headers[ADDRESSES_HEADER]).split(', ');
    return stream;
  }

  reopen(): Promise<PacketStream> {
    return this.#connect({ addresses: this.addresses.join(','), exact: 'true' });
  }

  report(): Promise<HostReport> {
    return this.#client.json('GET', this.#path);
  }

  async #connect(query: Record<string, string | undefined>): Promise<PacketStream> {
    const path = this.#path + queryOf({ ...this.#query, ...query });
    const uplink = new PassThrough();
    try {
      const downlink = await this.#client.open('PUT', path, uplink, {
        type: PACKET_STREAM_TYPE,
        outlastsPauses: true,
      });
      if (!downlink.headers[ADDRESSES_HEADER]) {
        throw new Error(`${this.#client.urlOf('').origin} gave no address; is it an Underpass console?`);
      }
      downlink.socket.setNoDelay().setKeepAlive(true, KEEP_ALIVE_MS);
      return { uplink, downlink };
    } catch (error) {
      uplink.destroy(new Error('the attachment failed', { cause: error }));
      throw error;
    }
  }
}
