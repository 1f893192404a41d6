import { formatAddress } from '@underpass/codecs';
import { type ControlEndpoint, MAP_SERVER_ENDPOINT, watchControl } from '@underpass/fabric';
import { Problem } from '@underpass/service-kit';
import type { ServiceContext } from '@underpass/testbed-runtime';
import type { Topology } from '@underpass/topology';
import {
  type ControlMessageReport,
  controlDetailSchema,
  controlListSchema,
  controlParameters,
  controlQuerySchema,
} from '../api/control.ts';
import { problems } from '../api/fields.ts';
import { ControlLog, type Heard } from '../monitoring/control-log.ts';
import { contentsOf, gistOf } from '../monitoring/describe.ts';
import { localSite } from '../traffic/route.ts';
import type { Api } from './api.ts';

const tags = ['topology'];
const MAP_SERVER = formatAddress(MAP_SERVER_ENDPOINT.address);

/** By locator. A topology never changes, so an entry goes when it does. */
const owners = new WeakMap<Topology, ReadonlyMap<string, string>>();

function partyAt(topology: Topology, endpoint: ControlEndpoint): ControlMessageReport['from'] {
  const sites =
    owners.get(topology) ??
    new Map(
      topology
        .localSites()
        .flatMap(({ name, rlocs }) => rlocs.map(({ address }) => [formatAddress(address), name])),
    );
  owners.set(topology, sites);
  const address = formatAddress(endpoint.address);
  return address === MAP_SERVER ? {} : { site: sites.get(address), address };
}

function describe(topology: Topology, { id, at, from, to, bytes }: Heard): ControlMessageReport {
  return {
    id,
    at: at.toISOString(),
    from: partyAt(topology, from),
    to: partyAt(topology, to),
    ...gistOf(bytes),
  };
}

/** Starts to listen. Call it before anything slow, so that the first registrations are heard. */
export function logControlMessages({ fabric, onClose }: ServiceContext): ControlLog {
  const log = new ControlLog();
  const watch = watchControl(fabric, (datagram) => log.add(datagram));
  onClose(() => watch.stop());
  return log;
}

export function addControlRoutes(api: Api, { topology }: ServiceContext, log: ControlLog): void {
  api.get(
    '/v1/control-messages',
    {
      schema: {
        summary: 'List the latest LISP control messages between the sites and the map-server',
        tags,
        querystring: controlQuerySchema,
        response: { 200: controlListSchema, ...problems },
      },
    },
    ({ query: { site, probes, limit } }) => {
      const { current } = topology;
      if (site !== undefined) localSite(current, site, 'site');
      const concerns = ({ from, to }: Heard): boolean =>
        site === undefined || [from, to].some((end) => partyAt(current, end).site === site);
      return {
        messages: log
          .list(probes)
          .filter(concerns)
          .slice(0, limit)
          .map((heard) => describe(current, heard)),
      };
    },
  );
  api.get(
    '/v1/control-messages/:id',
    {
      schema: {
        summary: "Read a control message's bytes, fields and bitmaps",
        tags,
        params: controlParameters,
        response: { 200: controlDetailSchema, ...problems },
      },
    },
    ({ params }) => {
      const heard = log.get(params.id);
      if (heard) return { ...describe(topology.current, heard), ...contentsOf(heard.bytes) };
      throw new Problem(404, 'there is no message with this id; the console keeps only the latest', {
        field: 'id',
      });
    },
  );
}
