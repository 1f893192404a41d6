import { FormatError, formatAddress } from '@underpass/codecs';
import { ADDRESSES_HEADER, PACKET_STREAM_TYPE } from '@underpass/fabric/packet-stream';
import { type Log, Problem } from '@underpass/service-kit';
import { z } from 'zod';
import { problems } from '../api/fields.ts';
import {
  type HostReport,
  hostListSchema,
  hostParameters,
  hostQuerySchema,
  hostSchema,
  nextPacketSchema,
  underlayDeviceSchema,
} from '../api/hosts.ts';
import { journeySchema } from '../api/packets.ts';
import { siteParameters } from '../api/topology.ts';
import type { Host } from '../traffic/hosts/host-table.ts';
import { PacketWatches } from '../traffic/hosts/packet-watches.ts';
import { underlayDevice } from '../traffic/hosts/underlay.ts';
import { Uplink } from '../traffic/hosts/uplink.ts';
import { noticesOf } from '../traffic/notices.ts';
import { localSite } from '../traffic/route.ts';
import type { Traffic } from '../traffic/traffic.ts';
import type { Api } from './api.ts';

const tags = ['hosts'];

/** After this much silence TCP probes the host, so that one whose machine has gone gives up its addresses. */
const KEEP_ALIVE_MS = 10_000;

const STREAM = z.unknown().meta({ type: 'string', format: 'binary' });

function reportOf({ id, site, addresses, program, underlay, since, tally, received }: Host): HostReport {
  const { offered, delivered, drops, inFlight } = tally;
  return {
    id,
    site,
    addresses: addresses.map(formatAddress),
    program,
    underlay,
    since: since.toISOString(),
    offered,
    delivered,
    drops: drops.toObject(),
    inFlight,
    received,
    timing: tally.lateness.report(),
    notices: noticesOf(tally),
  };
}

function addStreamRoute(api: Api, traffic: Traffic, watches: PacketWatches, log: Log): void {
  api.addContentTypeParser(PACKET_STREAM_TYPE, (_request, _body, done) => done(null));
  api.put(
    '/v1/hosts/:id',
    {
      schema: {
        summary: 'Attach as a host of a site, as `underpass exec` does',
        description:
          'The body is the packets that the host sends, and the response those for it. Both stay open while it is attached. ' +
          `The response header \`${ADDRESSES_HEADER}\` lists its addresses.`,
        tags,
        consumes: [PACKET_STREAM_TYPE],
        params: hostParameters,
        querystring: hostQuerySchema,
        body: STREAM,
        response: {
          200: { description: 'Packets for the host', content: { [PACKET_STREAM_TYPE]: { schema: STREAM } } },
          ...problems,
        },
      },
      onRequest: async ({ headers }) => {
        if (headers['content-type'] === PACKET_STREAM_TYPE) return;
        throw new Problem(415, `the body must be of the type ${PACKET_STREAM_TYPE}`, {
          field: 'Content-Type',
        });
      },
    },
    async ({ params, query, raw }, reply) => {
      const site = localSite(traffic.topology, query.site, 'site');
      const host = traffic.hosts.attach(params.id, site, query, reply.raw);
      raw.socket.setKeepAlive(true, KEEP_ALIVE_MS);
      reply.hijack().raw.once('close', () => traffic.hosts.detach(host));
      reply.raw.writeHead(200, {
        'content-type': PACKET_STREAM_TYPE,
        'cache-control': 'no-store',
        connection: 'close',
        [ADDRESSES_HEADER]: host.addresses.map(formatAddress).join(', '),
      });
      reply.raw.flushHeaders();
      try {
        await new Uplink(traffic, watches, host).carry(raw);
      } catch (error) {
        if (error instanceof FormatError)
          log.warn(`a host of site ${site.name} is detached: ${error.message}`);
        else if (error !== raw.errored) log.error({ err: error }, `a host of site ${site.name} failed`);
      }
      traffic.hosts.detach(host);
      reply.raw.end();
    },
  );
}

export function addHostRoutes(api: Api, traffic: Traffic, log: Log): void {
  const watches = new PacketWatches();
  addStreamRoute(api, traffic, watches, log);

  api.get(
    '/v1/hosts',
    {
      schema: {
        summary: 'The programs that are attached',
        tags,
        response: { 200: hostListSchema, ...problems },
      },
    },
    () => ({ hosts: traffic.hosts.list().map(reportOf) }),
  );

  api.get(
    '/v1/hosts/:id',
    {
      schema: {
        summary: 'Read one attached program',
        tags,
        params: hostParameters,
        response: { 200: hostSchema, ...problems },
      },
    },
    ({ params }) => {
      const host = traffic.hosts.get(params.id);
      if (host) return reportOf(host);
      throw new Problem(404, 'no program with this id is attached', { field: 'id' });
    },
  );

  api.get(
    '/v1/sites/:name/underlay',
    {
      schema: {
        summary: 'How a program that replaces the site sets up its device',
        tags,
        params: siteParameters,
        response: { 200: underlayDeviceSchema, ...problems },
      },
    },
    ({ params }) => underlayDevice(traffic.topology, localSite(traffic.topology, params.name, 'site')),
  );

  api.post(
    '/v1/packets/next',
    {
      schema: {
        summary: 'Wait for the next matching packet of an attached program, and get its journey',
        description:
          'The packet goes on to its host as any other does. If none comes in time, the status is 404.',
        tags,
        body: nextPacketSchema,
        response: { 200: journeySchema, ...problems },
      },
    },
    async ({ body }, reply) => {
      if (body.from !== undefined) localSite(traffic.topology, body.from, 'from');
      const patience = new AbortController();
      const timer = setTimeout(() => patience.abort(), body.seconds * 1000).unref();
      reply.raw.once('close', () => {
        clearTimeout(timer);
        patience.abort();
      });
      const journey = await watches.next(body, patience.signal);
      if (journey) return journey;
      const why =
        traffic.hosts.list().length === 0 ? '; no program is attached: start one with "underpass exec"' : '';
      throw new Problem(404, `no program sent such a packet in ${body.seconds} s${why}`);
    },
  );
}
